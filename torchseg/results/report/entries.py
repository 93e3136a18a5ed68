"""Which clusters the report lists, and what it shows of each."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from torchseg.corpus import Utterance
from torchseg.corpus.annotations.examples import Examples, matching_tokens
from torchseg.results.report.sentences import Sentence
from torchseg.segmentation import Segment, Segmentation

_DETAILED_ENTRIES = 300  # the first entries show more tokens than the rest, and are listed even if they have only one
_MAX_ENTRIES = 10_000
MAX_HOURS = 40  # of sentences, whose sound then takes about 2 GB


def listed_clusters(
    tokens: Segmentation, confidence: np.ndarray | None, named: Collection[int], *, suggested: Collection[int] = ()
) -> list[int]:
    """Return the clusters that the report lists, the most confident first.

    Named clusters are always listed. A lone token is worth listing if something is suggested for it.
    """
    sizes = Counter(tokens.cluster.tolist())
    ranked = sorted(sizes, key=lambda own: (0 if confidence is None else -confidence[own], -sizes[own], own))
    if confidence is None:
        return ranked
    worthy = [own for rank, own in enumerate(ranked) if sizes[own] > 1 or rank < _DETAILED_ENTRIES or own in suggested]
    likely = set(worthy[:_MAX_ENTRIES])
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
    first_borderline = max(len(turns), len(segments) - borderline)
    return {
        "id": segments[0].cluster,
        "tokens": len(segments),
        "durations": np.percentile(members.end - members.start, [10, 50, 90]).round(2).tolist(),
        "speakers": len(set(speakers)),
        "voices": Counter(speakers).most_common(4),
        "typical": [segments[index] for index in chosen],
        "borderline": segments[first_borderline:],
        "others": [own for index, own in enumerate(segments[:first_borderline]) if index not in chosen],
    }


def stored_sentences(sentences: Sequence[Sentence], entries: Sequence[dict[str, Any]]) -> list[Sentence]:
    """Return the sentences of the entries' tokens.

    Where they would pass `MAX_HOURS`, the last entries keep only their typical and borderline tokens.
    """
    numbers = {token: number for number, sentence in enumerate(sentences) for token in sentence.tokens}
    kept = {numbers[token] for own in entries for token in own["typical"] + own["borderline"]}
    seconds = sum(sentences[number].end - sentences[number].start for number in kept)
    for number in (numbers[token] for own in entries for token in own["others"]):
        if number not in kept and seconds < 3600 * MAX_HOURS:
            kept.add(number)
            seconds += sentences[number].end - sentences[number].start
    return [sentences[number] for number in sorted(kept)]


def unnamed_glosses(examples: Examples, tokens: Segmentation, names: Mapping[int, str]) -> list[tuple]:
    """Return the glosses that were given without a name, each with the cluster that now has its token.

    That is None if the token was cut otherwise, or if the cluster's name has a gloss of its own.
    """
    rows = matching_tokens(examples.unnamed, tokens)
    clusters = (int(tokens.cluster[row]) if row >= 0 else None for row in rows)
    glossed = {cluster for cluster, name in names.items() if name in examples.glosses}
    return [(*own, None if at in glossed else at) for own, at in zip(examples.unnamed, clusters, strict=True)]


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
