"""Which clusters the report lists, and what it shows of each."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torchseg.corpus import Utterance
from torchseg.corpus.annotations.examples import Examples, matching_tokens
from torchseg.segmentation import Segment, Segmentation

_DETAILED_ENTRIES = 300  # the first entries show more tokens than the rest, and are listed even if they have only one
_MAX_ENTRIES = 10_000  # their sound takes up to about 500 MB


def listed_clusters(tokens: Segmentation, confidence: np.ndarray | None, named: Collection[int]) -> list[int]:
    """Return the clusters that the report lists, the most confident first. Named clusters are always listed."""
    sizes = Counter(tokens.cluster.tolist())
    ranked = sorted(sizes, key=lambda own: (0 if confidence is None else -confidence[own], -sizes[own], own))
    if confidence is None:
        return ranked
    likely = set([own for rank, own in enumerate(ranked) if sizes[own] > 1 or rank < _DETAILED_ENTRIES][:_MAX_ENTRIES])
    return [own for own in ranked if own in likely or own in named]


def entry(members: Segmentation, rank: int, utterances: dict[str, Utterance]) -> dict[str, Any]:
    """Return the report's data for one cluster. `members` are its tokens, the best fitting first."""
    segments, (typical, borderline) = list(members), (5, 3) if rank < _DETAILED_ENTRIES else (2, 1)
    speakers = [utterances[name].speaker for name in members.utterance]
    turns, seen = [], Counter[str]()
    # Prefer a new speaker to a second token of the same one.
    for speaker in speakers[: max(typical, len(segments) // 2)]:
        turns.append(seen[speaker])
        seen[speaker] += 1
    chosen = np.argsort(turns, kind="stable")[:typical].tolist()
    return {
        "id": segments[0].cluster,
        "tokens": len(segments),
        "durations": np.percentile(members.end - members.start, [10, 50, 90]).round(2).tolist(),
        "speakers": len(set(speakers)),
        "voices": Counter(speakers).most_common(4),
        "typical": [segments[index] for index in chosen],
        "borderline": segments[max(len(turns), len(segments) - borderline) :],
    }


def example_rows(examples: Examples, tokens: Segmentation, names: Mapping[int, str]) -> list[tuple]:
    """Return the examples as rows of names.tsv.

    Each row gets the cluster that has the example's name, if any, so that renaming that cluster renames the example.
    """
    largest = {name: cluster for cluster, name in sorted(names.items(), reverse=True)}

    def cluster(example: Segment, row: int) -> int | None:
        is_namesake = row >= 0 and names.get(tokens.cluster[row]) == example.cluster
        return int(tokens.cluster[row]) if is_namesake else largest.get(str(example.cluster))

    return [
        (*example, wrong, cluster(example, row))
        for part, wrong in ((examples.words, False), (examples.wrong, True))
        for example, row in zip(part, matching_tokens(part, tokens), strict=True)
    ]
