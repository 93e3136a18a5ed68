"""What a run is unsure of: the probability of each boundary, and the sampler's draws."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from torchseg._support.files import write_text
from torchseg._support.table import format_table, read_table, without_sums
from torchseg._support.text import canonical, number, seconds
from torchseg.errors import require
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

TOLERANCE_MS = 40  # two boundaries that are no further apart count as one
_LEAST_SHOWN = 0.05


class Boundary(NamedTuple):
    """A place inside speech where one word may end and the next begin. The time is seconds in the original file."""

    utterance: str
    time: float
    probability: float


@dataclass(frozen=True, eq=False)
class Boundaries:
    """Candidate boundaries as columns of equal length; iterate to get `Boundary`s."""

    utterance: np.ndarray
    time: np.ndarray
    probability: np.ndarray

    @classmethod
    def read(cls, path: str | Path) -> "Boundaries":
        rows = []
        for place, row in without_sums(read_table(Path(path), Boundary._fields)):
            require(row["utterance"], f"{place}: the utterance is missing")
            probability = number(row["probability"])
            require(0 <= probability <= 1, f"{place}: '{row['probability']}' is no probability from 0 to 1")
            rows.append((canonical(row["utterance"]), seconds(row["time"], place), probability))
        utterance, time, probabilities = list(zip(*rows, strict=True)) or [()] * 3
        return cls(np.array(utterance, object), np.array(time, float), np.array(probabilities, float))

    def write(self, path: str | Path) -> None:
        rows = ((name, f"{time:.3f}", f"{probability:.6f}") for name, time, probability in self)
        write_text(Path(path), format_table([Boundary._fields, *rows]))

    def __len__(self) -> int:
        return len(self.time)

    def __iter__(self) -> Iterator[Boundary]:
        return map(Boundary, self.utterance.tolist(), self.time.tolist(), self.probability.tolist())

    def __getitem__(self, rows: slice | np.ndarray) -> "Boundaries":
        return Boundaries(self.utterance[rows], self.time[rows], self.probability[rows])

    def chosen_by(self, tokens: Segmentation) -> np.ndarray:
        """(boundary,) whether one of these tokens starts there."""
        starts = set(zip(tokens.utterance.tolist(), tokens.start.round(3).tolist(), strict=True))
        return np.array([(name, round(time, 3)) in starts for name, time, _ in self], bool)

    def worth_showing(self, tokens: Segmentation) -> "Boundaries":
        """Those that were chosen, and the others that have a fair chance."""
        return self[(self.probability >= _LEAST_SHOWN) | self.chosen_by(tokens)]


class Cuts(NamedTuple):
    """The same, in frames, as one stage hands it to the next."""

    frames: np.ndarray  # rising
    probability: np.ndarray
    chosen: np.ndarray  # the frames at which that stage's own tokens start

    def with_those_of(self, tokens: Spans, tolerance: float) -> "Cuts":
        """Add the cuts that later stages have made. Each takes the probability within so many frames of it."""
        moved = np.setdiff1d(np.intersect1d(tokens.start, tokens.end), self.chosen)
        totals, frames = np.r_[0, np.cumsum(self.probability)], np.union1d(self.frames, moved)
        first = np.searchsorted(self.frames, moved - tolerance)
        stop = np.searchsorted(self.frames, moved + tolerance, "right")
        probability = np.zeros(len(frames))
        probability[np.searchsorted(frames, self.frames)] = self.probability
        probability[np.searchsorted(frames, moved)] = (totals[stop] - totals[first]).clip(0, 1)
        return Cuts(frames, probability, tokens.start)


@dataclass(frozen=True)
class Posterior:
    cuts: Cuts
    samples: list[list[Segmentation]] = field(default_factory=list)  # by chain, and then by sweep


def posterior_file(folder: Path, name: str) -> Path:
    """The path of a run's boundaries.tsv or samples.pt, which must exist."""
    which = "only `train` writes it, if it has rounds, and it did not in formats 1 and 2"
    require((folder / name).exists(), f"{folder} has no {name}: {which}")
    return folder / name


def packed(samples: list[list[Segmentation]]) -> dict[str, Any]:
    """As tensors, for saving. Times are in milliseconds."""
    names = list(dict.fromkeys(name for chain in samples for own in chain for name in own.utterance.tolist()))
    numbers = {name: index for index, name in enumerate(names)}

    def columns(own: Segmentation) -> torch.Tensor:
        utterances = [numbers[name] for name in own.utterance.tolist()]
        rows = np.c_[utterances, 1000 * own.start, 1000 * own.end, own.cluster]
        return torch.from_numpy(np.rint(rows.T).astype(np.int32))

    return {"utterances": names, "chains": [list(map(columns, chain)) for chain in samples]}


def unpacked(state: dict[str, Any]) -> list[list[Segmentation]]:
    names = np.array(state["utterances"], object)

    def sample(columns: torch.Tensor) -> Segmentation:
        utterance, start, end, cluster = columns.long().numpy()
        return Segmentation(names[utterance], start / 1000, end / 1000, cluster)

    return [list(map(sample, chain)) for chain in state["chains"]]
