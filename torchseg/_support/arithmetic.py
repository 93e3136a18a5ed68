"""The fastest matrix products that the processor has."""

from contextlib import AbstractContextManager

import torch
from torch import Tensor

from torchseg._support.compiled.simd import FEATURES

# Elsewhere bfloat16 is emulated, and slower than float32.
NATIVE_BFLOAT16 = "+avx512bf16" in FEATURES
# Torch's own products go through MKL, which leaves AVX-512 unused on AMD's processors.
_ONEDNN = "+avx512f" in FEATURES and torch.backends.mkldnn.is_available()
_SMALL = 2**22  # multiplications; oneDNN compiles code for each new shape, which fewer do not repay


def product(rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix`, for two matrices."""
    plain = all(own.is_cpu and own.dtype == torch.float32 and not has_gradient(own) for own in (rows, matrix))
    if _ONEDNN and plain and len(rows) * matrix.numel() > _SMALL:
        return torch.ops.mkldnn._linear_pointwise(rows, matrix.T, None, "none", [], "")
    return rows @ matrix


def has_gradient(tensor: Tensor) -> bool:
    return tensor.requires_grad and torch.is_grad_enabled()


def mixed_precision(device: torch.device, enabled: bool = NATIVE_BFLOAT16) -> AbstractContextManager[object]:
    """On a CPU, layers multiply in bfloat16 and sum in float32. Their output is in bfloat16."""
    return torch.autocast("cpu", torch.bfloat16, enabled and device.type == "cpu")
