"""The approximations that a run makes in all of its stages."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from torchseg._support.compiled.simd import FEATURES
from torchseg._support.settings import Settings, non_negative, positive
from torchseg._support.variables import assigned

# Elsewhere bfloat16 is emulated, and slower than float32.
NATIVE_BFLOAT16 = "+avx512bf16" in FEATURES


@dataclass(frozen=True)
class Numerics(Settings):
    """How exactly networks multiply, and how exactly neighbours are searched for.

    Args:
        bfloat16: Whisper and the stages' own networks multiply in it, on a CPU that has instructions for it.
        exact_search: with at most so many vectors or queries, all pairs are compared; beyond, an inverted file is used.
        probes: lists of the inverted file that each query searches.
        list_iterations: iterations of the k-means that makes the lists.
        list_sample: vectors for each list that the k-means learns from.
    """

    bfloat16: bool = False
    exact_search: int = non_negative(3000)
    probes: int = positive(8)
    list_iterations: int = non_negative(4)
    list_sample: int = positive(40)


_numerics = ContextVar[Numerics | None]("numerics", default=None)


def current_numerics() -> Numerics:
    """Those in force, as far as this processor can follow them."""
    return _numerics.get() or Numerics()


def using(numerics: Numerics) -> AbstractContextManager[object]:
    return assigned(_numerics, replace(numerics, bfloat16=numerics.bfloat16 and NATIVE_BFLOAT16))
