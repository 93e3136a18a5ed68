"""What a run suggests for an entry. It is kept apart from the names that the user gave."""

from pathlib import Path
from typing import NamedTuple

from torchseg._support.table import read_table
from torchseg._support.text import cluster_labels, number


class Suggestion(NamedTuple):
    """The last columns of lexicon.tsv."""

    spelling: str = ""
    gloss: str = ""  # up to three words, the likeliest first, with "; " between them
    spelling_confidence: float | None = None  # the chance that the spelling is exactly right


def read_suggestions(lexicon: Path) -> dict[str, Suggestion]:
    """By cluster, for those that have any. The lexicons of earlier releases and of `segment` lack the columns."""
    rows, found = [row for _, row in read_table(lexicon, ["cluster"], lambda name: name.replace(" ", "_"))], {}
    for cluster, row in zip(cluster_labels([row["cluster"] for row in rows]), rows, strict=True):
        spelling, gloss, chance = (row.get(column, "") for column in Suggestion._fields)
        if spelling or gloss:
            found[cluster] = Suggestion(spelling, gloss, number(chance) if chance else None)
    return found
