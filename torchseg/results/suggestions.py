"""What a run suggests for an entry. It is kept apart from the names that the user gave."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchseg._support.files import write_text
from torchseg._support.table import format_table, read_table
from torchseg._support.text import canonical, cluster_labels, number
from torchseg.errors import require
from torchseg.stages.spelled import Spellings


class Suggestion(NamedTuple):
    """The last columns of lexicon.tsv."""

    spelling: str = ""
    gloss: str = ""  # up to three words, the likeliest first, with "; " between them
    spelling_confidence: float | None = None  # the chance that the spelling is exactly right


def suggest(spellings: Spellings | None, clusters: np.ndarray, glosses: Mapping[int, str]) -> dict[int, Suggestion]:
    """For the clusters of these spelled tokens, numbered from 0."""
    found = {cluster: Suggestion(gloss=gloss) for cluster, gloss in glosses.items()}
    for cluster, (word, confidence) in (spellings.of_clusters(clusters) if spellings else {}).items():
        found[cluster] = Suggestion(word, glosses.get(cluster, ""), round(confidence, 2))
    return found


def read_suggestions(lexicon: Path) -> dict[str, Suggestion]:
    """By cluster, for those that have any. The lexicons of earlier releases lack the columns."""
    table, found = read_table(lexicon, ["cluster"], lambda name: name.replace(" ", "_")), {}
    for cluster, (place, row) in zip(cluster_labels([row["cluster"] for _, row in table]), table, strict=True):
        spelling, gloss, chance = (canonical(row.get(column, "")) for column in Suggestion._fields)
        if spelling or gloss:
            require(not chance or 0 <= number(chance) <= 1, f"{place}: '{chance}' is not a confidence from 0 to 1")
            found[cluster] = Suggestion(spelling, gloss, number(chance) if chance else None)
    return found


def write_labels(lexicon: Path, names: Mapping[str, str], suggestions: Mapping[str, Suggestion]) -> None:
    """The lexicon.tsv of a folder from `segment`: the run's names, and its suggestions if it has any."""
    clusters = sorted({*names, *suggestions}, key=lambda cluster: (len(cluster), cluster))
    rows = [(cluster, names.get(cluster, ""), *suggestions.get(cluster, Suggestion())) for cluster in clusters]
    table = [row if suggestions else row[:2] for row in [("cluster", "name", *Suggestion._fields), *rows]]
    write_text(lexicon, format_table(table, for_spreadsheets=True))
