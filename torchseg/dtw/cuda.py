"""DTW on CUDA: by the Triton kernel or, where that cannot run, in torch operations."""

import logging
from typing import Any

import torch
from torch import Tensor

from torchseg.dtw import antidiagonal
from torchseg.dtw.problem import Problem
from torchseg.errors import one_line

log = logging.getLogger(__name__)
_failures: list[str] = []  # once Triton has failed, it is not tried again


def solve(problem: Problem) -> Tensor:
    return antidiagonal.solve(problem, _last_columns)


def _last_columns(*tables: Any) -> Tensor:
    if not _failures:
        try:
            from torchseg.dtw import gpu

            return gpu.last_columns(*tables)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # a missing package, driver or C compiler, or an old GPU: no class covers them
            _failures.append(one_line(error))
            log.warning("Triton cannot run here (%s); using the slower DTW in torch operations", *_failures)
    return antidiagonal.last_columns(*tables)
