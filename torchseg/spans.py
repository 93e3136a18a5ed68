"""Ranges of frames, and the array helpers that go with them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchseg._support.arithmetic import has_gradient
from torchseg._support.compiled import Array, kernel


@dataclass(frozen=True)
class Spans:
    """Half-open ranges `[start, end)` of rows in a (frame, feature) matrix."""

    start: np.ndarray
    end: np.ndarray

    @classmethod
    def adjacent(cls, lengths: np.ndarray) -> "Spans":
        """Spans of these lengths, laid end to end from frame 0."""
        end = np.cumsum(lengths, dtype=np.int64)
        return cls(end - lengths, end)

    @classmethod
    def joined(cls, parts: Sequence["Spans"]) -> "Spans":
        return cls(np.concatenate([part.start for part in parts]), np.concatenate([part.end for part in parts]))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: slice | np.ndarray) -> "Spans":
        return Spans(self.start[index], self.end[index])

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self.start.tolist(), self.end.tolist(), strict=True)

    def __add__(self, other: "Spans") -> "Spans":
        return Spans.joined([self, other])

    @property
    def lengths(self) -> np.ndarray:
        return self.end - self.start

    def shifted(self, frames: int | np.ndarray) -> "Spans":
        return Spans(self.start + frames, self.end + frames)

    def rows(self) -> np.ndarray:
        """The index of every frame, span after span."""
        lengths = self.lengths
        return np.repeat(self.end - np.cumsum(lengths), lengths) + np.arange(lengths.sum())

    def rows_outside(self, other: "Spans") -> np.ndarray:
        """The frames, in order and once each, that these spans cover and the others do not."""
        covered = np.zeros(max(self.end.max(initial=0), other.end.max(initial=0)), bool)
        covered[self.rows()] = True
        covered[other.rows()] = False
        return np.flatnonzero(covered)

    def outside(self, taken: "Spans", shortest: float | np.ndarray, slack: float = 0) -> tuple["Spans", np.ndarray]:
        """The pieces of these spans that `taken` does not cover, and the row that each piece came from.

        A piece under `shortest` is dropped, unless it is a whole span. A span that comes within `slack` of a taken one
        is extended to meet it. The edges may be frames or seconds.
        """
        taken = taken[taken.lengths > 0]
        taken = taken[np.argsort(taken.start)]
        gaps = Spans(np.r_[0, np.maximum.accumulate(taken.end)], np.r_[taken.start, 0])  # before each, and after all
        first = np.searchsorted(gaps.start[1:], self.start - slack, "right")
        last = np.searchsorted(taken.start, self.end + slack)
        index, rows = Spans(first, last + 1).rows(), np.repeat(np.arange(len(self)), last + 1 - first)
        pieces = Spans(
            np.where(index == first[rows], self.start[rows], gaps.start[index]),
            np.where(index == last[rows], self.end[rows], gaps.end[index]),
        )
        kept = (pieces.lengths > 0) & (pieces.lengths >= np.minimum(shortest, self.lengths)[rows])
        return pieces[kept], rows[kept]

    def padded(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The spans' frames as a zero-padded (span, time, feature) batch, and their lengths."""
        lengths = torch.as_tensor(self.lengths, device=frames.device)
        time = torch.arange(int(self.lengths.max()), device=frames.device)
        rows = torch.as_tensor(self.start, device=frames.device)[:, None] + time
        return frames[rows.clamp(max=len(frames) - 1)] * (time < lengths[:, None])[..., None], lengths


def runs(values: np.ndarray) -> Spans:
    """The ranges of positions over which `values` stays the same."""
    if len(values) == 0:
        return Spans.adjacent(np.zeros(0, np.int64))
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return Spans(np.r_[0, changes], np.r_[changes, len(values)])


def grouped(values: np.ndarray) -> dict[int, np.ndarray]:
    """The positions at which each value occurs."""
    order = np.argsort(values, kind="stable")
    return {int(values[order[first]]): order[first:stop] for first, stop in runs(values[order])}


def batches(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def slice_means(frames: Tensor, spans: Spans, slices: int) -> Tensor:
    """The means of equal parts of each span, as (span, slice, feature). A frame on an edge is shared."""
    if frames.is_cpu and frames.dtype == torch.float32 and frames.is_contiguous() and not has_gradient(frames):
        start, end = spans.start.astype(float), spans.end.astype(float)
        return torch.from_numpy(_slice_means(frames.detach().numpy(), start, end, slices))
    if np.ptp(spans.end) > 2 * spans.lengths.sum():  # scattered spans: leave out what lies between them
        whole = Spans(np.floor(spans.start).astype(np.int64), np.ceil(spans.end).astype(np.int64).clip(max=len(frames)))
        frames = frames[torch.as_tensor(whole.rows())]
        spans = spans.shifted(Spans.adjacent(whole.lengths).start - whole.start)
    first = int(spans.start.min())
    frames = frames[first : math.ceil(spans.end.max())]
    totals = torch.nn.functional.pad(frames.T, (1, 0)).cumsum(1).T.contiguous()  # sums along rows are far faster
    edges = np.linspace(spans.start - first, spans.end - first, slices + 1, axis=1)
    before = np.minimum(edges.astype(np.int64), len(frames) - 1)
    rows, part = torch.as_tensor(before.ravel(), device=frames.device), torch.as_tensor(edges - before).to(frames)
    integral = totals.index_select(0, rows).addcmul_(frames.index_select(0, rows), part.reshape(-1, 1))
    scale = torch.as_tensor(slices / spans.lengths).to(frames)
    return integral.view(len(spans), slices + 1, -1).diff(dim=1).mul_(scale[:, None, None])


@kernel
def _slice_means(frames: Array, start: Array, end: Array, slices: int) -> Array:
    means = np.zeros((len(start), slices, frames.shape[1]), np.float32)
    for span in range(len(start)):
        width = (end[span] - start[span]) / slices
        for part in range(slices):
            low, high, mean = start[span] + part * width, start[span] + (part + 1) * width, means[span, part]
            for row in range(max(int(low), 0), min(math.ceil(high), len(frames))):
                share, frame = np.float32((min(high, row + 1) - max(low, row)) / width), frames[row]
                for feature in range(len(mean)):
                    mean[feature] += share * frame[feature]
    return means
