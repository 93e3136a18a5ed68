"""Numba kernels.

Kernels release the GIL and run on an ordinary thread pool. Numba's own parallel mode would load a second
OpenMP runtime beside torch's, which is known to crash and to reset torch's thread count.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from torchseg._support.threads import thread_map as thread_map  # it was released here

Array = np.ndarray  # keeps the signatures of kernels short


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first call, and cache beside the source or, where that is read-only, in the user's cache."""
    options.setdefault("nogil", True)
    options.setdefault("error_model", "numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        warnings.warn("no writable folder for compiled kernels; set NUMBA_CACHE_DIR to one", stacklevel=1)
        return numba.njit(**options)(function)


def gil_kernel(function: Callable[..., Any]) -> Any:
    """Compile a short kernel that keeps the GIL, since acquiring it again would take longer than the call itself."""
    return kernel(function, nogil=False)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper that is inlined into other kernels. It must not allocate: it has no reference counting."""
    return kernel(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
