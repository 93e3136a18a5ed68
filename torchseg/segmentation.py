"""Tokens with their times and clusters: the result of the sampler and of every later stage."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchseg._support.files import write_text
from torchseg._support.table import format_table, read_table, without_sums
from torchseg._support.text import canonical, cluster_labels, interval
from torchseg.errors import require

UNCLUSTERED = -1  # the cluster of every token, before any stage has clustered them


class Segment(NamedTuple):
    """One token. Times are seconds in the original file."""

    utterance: str
    start: float
    end: float
    cluster: int | str  # a number when discovered; a word in alignments and transcriptions


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Tokens as columns of equal length; iterate to get `Segment`s. Silence has no rows."""

    utterance: np.ndarray
    start: np.ndarray
    end: np.ndarray
    cluster: np.ndarray
    score: np.ndarray | None = None  # how well each token fits the model that found it; higher is better

    @classmethod
    def of(cls, segments: Iterable[tuple[str, float, float, int | str]]) -> "Segmentation":
        utterance, start, end, cluster = list(zip(*segments, strict=True)) or [()] * 4
        kind = object if any(isinstance(label, str) for label in cluster) else np.int64
        return cls(np.array(utterance, object), np.array(start, float), np.array(end, float), np.array(cluster, kind))

    @classmethod
    def read(cls, path: str | Path) -> "Segmentation":
        """Read a table with the columns utterance, start, end and cluster."""
        rows, table = [], without_sums(read_table(Path(path), Segment._fields))
        for (place, row), label in zip(table, cluster_labels([row["cluster"] for _, row in table]), strict=True):
            require(row["utterance"] and row["cluster"], f"{place}: the utterance or the cluster is missing")
            times = interval(row["start"], row["end"], place)
            rows.append((canonical(row["utterance"]), *times, label))
        numbered = all(label.isdecimal() and len(label) < 18 and str(int(label)) == label for *_, label in rows)
        return cls.of((name, start, end, int(label) if numbered else label) for name, start, end, label in rows)

    def write(self, path: str | Path) -> None:
        rows = ((name, f"{start:.3f}", f"{end:.3f}", cluster) for name, start, end, cluster in self)
        write_text(Path(path), format_table([Segment._fields, *rows]))

    def state(self) -> dict[str, Any]:
        """Return the columns as plain lists, for saving."""
        return {name: column.tolist() for name, column in vars(self).items() if column is not None}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Segmentation":
        tokens = cls.of(zip(*(state[name] for name in Segment._fields), strict=True))
        return replace(tokens, score=np.array(state["score"]) if "score" in state else None)

    def __len__(self) -> int:
        return len(self.start)

    def __iter__(self) -> Iterator[Segment]:
        return map(Segment, self.utterance.tolist(), self.start.tolist(), self.end.tolist(), self.cluster.tolist())

    def __getitem__(self, rows: slice | np.ndarray) -> "Segmentation":
        score = None if self.score is None else self.score[rows]
        return Segmentation(self.utterance[rows], self.start[rows], self.end[rows], self.cluster[rows], score)

    def without(self, utterances: Container[str]) -> "Segmentation":
        return self[np.array([name not in utterances for name in self.utterance], bool)]

    def by_utterance(self) -> dict[str, list[Segment]]:
        """Each utterance's segments in order of time."""
        groups = defaultdict(list)
        for segment in self:
            groups[segment.utterance].append(segment)
        return {name: sorted(segments) for name, segments in groups.items()}

    def by_cluster(self) -> dict[int | str, np.ndarray]:
        """Each cluster's rows: the largest cluster first, and within it the highest score first."""
        order = np.arange(len(self)) if self.score is None else np.argsort(-self.score, kind="stable")
        groups = defaultdict(list)
        for row, cluster in zip(order.tolist(), self.cluster[order].tolist(), strict=True):
            groups[cluster].append(row)
        ranked = sorted(groups, key=lambda cluster: (-len(groups[cluster]), cluster))
        return {cluster: np.array(groups[cluster]) for cluster in ranked}

    def covering(self, share: float) -> list[np.ndarray]:
        """The rows of the fewest clusters, largest first, that hold this share of the tokens."""
        clusters = list(self.by_cluster().values())
        sizes = np.cumsum([len(rows) for rows in clusters])
        return clusters[: np.searchsorted(sizes, share * len(self) - 1e-9) + 1]
