"""What stages report."""

from dataclasses import dataclass, field

import numpy as np

from torchseg.segmentation import Segmentation
from torchseg.spans import runs
from torchseg.stages.agreement import ChainAgreement

History = list[dict[str, float]]  # `statistics` at each step


@dataclass(frozen=True)
class Step:
    """One chain after one sweep of the sampler, or a refinement after one cycle."""

    stage: str  # "round 1", "round 2", ..., "refinement"
    chain: int
    number: int  # counted through all stages
    segmentation: Segmentation
    statistics: dict[str, float]
    curve: str  # the line that it extends in a plot


@dataclass
class StageResult:
    """The end of a round, or of a refinement."""

    name: str
    segmentations: list[Segmentation]  # of each chain
    histories: list[History]
    collapsed: bool = False  # the clusters are garbage, so nothing is built on this round
    last_step: int = 0
    seconds: dict[str, float] = field(default_factory=dict)  # by task, in this process
    agreement: ChainAgreement | None = None  # of a round with several chains

    @property
    def best_chain(self) -> int:
        """The chain with the highest log probability under the model."""
        return int(np.argmax([history[-1].get("log_probability", 0) for history in self.histories]))

    @property
    def segmentation(self) -> Segmentation:
        return self.segmentations[self.best_chain]


@dataclass(frozen=True)
class Cost:
    """The measured cost of the work that a stage is about to do."""

    spans: int
    disk: int  # bytes still to be written
    memory: int  # bytes beyond what the process holds, not counting memory-mapped embeddings
    seconds: float


@dataclass(frozen=True)
class CostEstimate:
    """What a stage costs on the two cores that benchmarks/hours.py was run on. A run scales the time to its own."""

    minutes: float
    gigabytes: float  # the whole process's peak


def statistics(segmentation: Segmentation, log_probability: float | None, before: Segmentation) -> dict[str, float]:
    """What can be said of a segmentation without alignments."""
    sizes = np.sort(np.unique(segmentation.cluster, return_counts=True)[1])[::-1]
    now, then = map(_starts, (segmentation, before))
    kept = len(np.intersect1d(now, then, assume_unique=True))
    return ({} if log_probability is None else {"log_probability": float(log_probability)}) | {
        "tokens": len(segmentation),
        "clusters": len(sizes),
        "clusters_covering_90": int(np.searchsorted(sizes.cumsum(), 0.9 * len(segmentation) - 1e-9)) + 1,
        "boundaries_changed": 1 - 2 * kept / (len(now) + len(then)),
    }


def _starts(tokens: Segmentation) -> np.ndarray:
    """A 64-bit hash of each distinct place at which a token starts."""
    hashes = np.fromiter(map(hash, tokens.utterance), np.int64, len(tokens))
    places = np.sort(hashes + np.rint(1e6 * tokens.start).astype(np.int64))
    return places[runs(places).start]
