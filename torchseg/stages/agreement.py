"""How far chains, or runs, agree with each other. None of it needs alignments."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from torchseg._support.matching import count_matches
from torchseg.posterior import TOLERANCE_MS
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_UTTERANCE_MS = 2**36  # utterances are laid on one time line, this far apart
_LEAST_SWEEPS = 4  # each half of a chain needs a variance
_MOST_PAIRS = 256  # enough for a mean


class Agreement(NamedTuple):
    """In percent."""

    cuts: float  # the F-score of the boundaries between adjacent tokens
    clusters: float  # the adjusted Rand index of the time that both cover


class ChainAgreement(NamedTuple):
    r_hat: float | None  # of the log density; None if it is not defined
    cuts: float  # this and the next are means over the pairs of chains
    clusters: float
    stuck: list[int]

    @property
    def figures(self) -> dict[str, float]:
        return {name: own for name, own in self._asdict().items() if isinstance(own, float)}

    def __str__(self) -> str:
        r_hat = "" if self.r_hat is None else f"; split R-hat of the log density is {self.r_hat:.2f}"
        return f"the chains agree on {self.cuts:.0f}% of the cuts and {self.clusters:.0f}% on the clusters{r_hat}"


def agreement(first: Segmentation, second: Segmentation) -> Agreement:
    numbers = {name: number for number, name in enumerate(dict.fromkeys([*first.utterance, *second.utterance]))}
    (ours, our_labels), (theirs, their_labels) = _on_one_line(first, numbers), _on_one_line(second, numbers)
    a, b = (np.intersect1d(own.start, own.end) for own in (ours, theirs))
    cuts = 2 * count_matches(a, a, b, b, TOLERANCE_MS) / (len(a) + len(b)) if len(a) + len(b) else 1.0
    edges = np.unique(np.r_[ours.start, ours.end, theirs.start, theirs.end])
    rows = [np.searchsorted(own.start, edges[:-1], "right") - 1 for own in (ours, theirs)]
    both = (np.minimum(*rows) >= 0) & (edges[:-1] < np.minimum(ours.end[rows[0]], theirs.end[rows[1]]))
    labels = our_labels[rows[0][both]], their_labels[rows[1][both]]
    return Agreement(100 * cuts, 100 * adjusted_rand_index(*labels, np.diff(edges)[both]))


def adjusted_rand_index(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> float:
    """Of two labellings, where each row stands for so many items (Hubert and Arabie, 1985)."""

    def pairs(labels: np.ndarray) -> float:
        sizes = np.bincount(np.unique(labels, return_inverse=True)[1], counts)
        return float((sizes * (sizes - 1)).sum() / 2)

    if (everything := pairs(np.zeros_like(first))) == 0:
        return 0.0
    ours, theirs, shared = pairs(first), pairs(second), pairs(first * (second.max() + 1) + second)
    chance, most = ours * theirs / everything, (ours + theirs) / 2
    return 1.0 if math.isclose(most, chance) else (shared - chance) / (most - chance)


def split_r_hat(values: np.ndarray) -> float | None:
    """Of (chain, sweep) values, with each chain cut into two (Gelman and others, 2013, section 11.4)."""
    if values.shape[1] < _LEAST_SWEEPS:
        return None
    half = values.shape[1] // 2
    halves = np.r_[values[:, :half], values[:, -half:]]
    within, between = halves.var(1, ddof=1).mean(), halves.mean(1).var(ddof=1)
    return math.sqrt((half - 1) / half + between / within) if np.ptp(halves, axis=1).any() else None


def stuck_chains(values: np.ndarray, last: int, share: float = 0.1, deviations: float = 4.0) -> list[int]:
    """The chains whose mean over the `last` of the (chain, sweep) log densities trails the better chains'.

    The gap must exceed this share of what those have gained since their start, and so many of their deviations.
    """
    means, stuck = values[:, -last:].mean(1), []
    leading = np.argsort(-means)[: len(means) // 2 + (len(means) > 2)]
    level, spread = np.median(means[leading]), values[leading, -last:].std()
    gain = level - np.median(values[leading].min(1))
    for chain, mean in enumerate(means):
        if level - mean > max(share * gain, deviations * spread) and not math.isclose(level, mean):
            stuck.append(chain)
    return stuck


def chain_agreement(found: list[Segmentation], histories: list[list[dict[str, float]]]) -> ChainAgreement | None:
    """None for a single chain. The log densities that count are those at the last temperature, or the last four."""
    if len(found) < 2:
        return None
    values = np.array([[step["log_probability"] for step in history] for history in histories])
    temperatures = [step["inverse_temperature"] for step in histories[0]]
    last = max(_LEAST_SWEEPS, min(temperatures.count(temperatures[-1]), len(temperatures) // 2))
    cuts, clusters = np.mean([agreement(*pair) for pair in islice(_pairs(found), _MOST_PAIRS)], 0).tolist()
    return ChainAgreement(split_r_hat(values[:, -last:]), cuts, clusters, stuck_chains(values, last))


def _pairs(found: list[Segmentation]) -> Iterator[tuple[Segmentation, Segmentation]]:
    """Neighbours come first, so that the first pairs hold every chain."""
    for step in range(1, len(found)):
        yield from zip(found, found[step:], strict=False)


def _on_one_line(tokens: Segmentation, numbers: dict[str, int]) -> tuple[Spans, np.ndarray]:
    """The tokens in milliseconds and in order, and their clusters numbered from 0."""
    offsets = _UTTERANCE_MS * np.array([numbers[name] for name in tokens.utterance], np.int64)
    start, end = offsets + np.rint(1000 * np.stack([tokens.start, tokens.end])).astype(np.int64)
    order = np.argsort(start, kind="stable")
    return Spans(start, end)[order], np.unique(tokens.cluster, return_inverse=True)[1][order]
