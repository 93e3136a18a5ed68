"""The fastest matrix products that the processor has."""

from contextlib import AbstractContextManager

import torch
from torch import Tensor

from torchseg._support.compiled.simd import FEATURES
from torchseg._support.numerics import current_numerics

# Torch's own products go through MKL, which leaves AVX-512 unused on AMD's processors.
_ONEDNN = "+avx512f" in FEATURES and torch.backends.mkldnn.is_available()
_SMALL = 2**22  # multiplications; a rough bound, since oneDNN first compiles code for each new shape


def product(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix`, for two matrices."""
    plain = all(own.is_cpu and own.dtype == torch.float32 and not has_gradient(own) for own in (rows, matrix))
    if _ONEDNN and plain and len(rows) * matrix.numel() > _SMALL:
        return torch.ops.mkldnn._linear_pointwise(rows, matrix.T, None, "none", [], "")
    return rows @ matrix


def has_gradient(tensor: Tensor) -> bool:
    return tensor.requires_grad and torch.is_grad_enabled()


def mixed_precision(device: torch.device, suitable: bool = True) -> AbstractContextManager[object]:
    """Where the run's numerics allow it, layers multiply in bfloat16 and sum in float32. They return bfloat16."""
    return torch.autocast("cpu", torch.bfloat16, suitable and current_numerics().bfloat16 and device.type == "cpu")
