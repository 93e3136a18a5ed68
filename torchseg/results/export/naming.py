"""Naming the tokens of a folder, from its lexicon.tsv and from the user's table, which takes precedence."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchseg._support.table import read_table
from torchseg._support.text import counted, number, some_of
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.examples import (
    NamedToken,
    columns_of,
    examples_of,
    matching_tokens,
    placed_tokens,
    read_named_tokens,
)
from torchseg.errors import require
from torchseg.results.export.tables import read_names
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)


class Named(NamedTuple):
    """What the user says of one token."""

    name: str  # the token's own, or its cluster's, or ""
    gloss: str
    checked: bool  # whether the user named that very token, or it was aligned from their sentence
    wrong: bool  # whether the user took it out of its cluster
    score: float  # ranks it as a clip: 2 for the user's own tokens, 1 for a cluster's most typical, 0 for the others


def named(tokens: Segmentation, utterances: list[Utterance], folder: Path, table: Path | None) -> list[Named]:
    lexicon, clusters = folder / "lexicon.tsv", list(map(str, tokens.cluster))
    labels = read_names(lexicon) if lexicon.exists() and {"cluster", "name"} <= columns_of(lexicon) else {}
    rows, marks, voted = list[NamedToken](), list[tuple[int, NamedToken]](), dict[str, str]()
    if table and _lists_tokens(table):
        rows = read_named_tokens(table)
        if own := _in_folder(rows, utterances, folder, table):
            marks = _found(own, tokens, folder, table)
            voted = _commonest_names(((clusters[row], mark.name) for row, mark in marks if not mark.wrong), table)
        else:
            message = (
                "%s holds none of the utterances in %s, so its cluster numbers are used; they fit only its own run"
            )
            log.warning(message, folder, table)
            votes = ((row.cluster, row.name) for row in rows if row.cluster and not row.wrong)
            voted = _known(_commonest_names(votes, table), clusters, folder, table)
    elif table:
        labels |= _known(read_names(table), clusters, folder, table)

    names = [voted.get(cluster) or labels.get(cluster, "") for cluster in clusters]
    scores, examples, wrong = _typical(tokens, lexicon), _examples(tokens, folder / "examples.tsv"), set[int]()
    scores[list(examples)] = 2
    # An example is no longer checked if its name comes from the votes of other tokens.
    checked = {row: own.gloss for row, own in examples.items() if names[row] == labels.get(clusters[row])}
    has_glosses = bool(table and rows and "gloss" in columns_of(table))
    for row, mark in sorted(marks, key=lambda own: own[1].wrong):
        if not mark.wrong:
            kept = checked.get(row, "") if names[row] == mark.name and not has_glosses else ""
            names[row], scores[row], checked[row] = mark.name, 2, mark.gloss or kept
        elif mark.name == names[row] or (not mark.name and mark.cluster == clusters[row] and scores[row] < 2):
            names[row] = ""
            checked.pop(row, None)
            wrong.add(row)
    glosses = _spread(checked, names, clusters, rows)
    return [Named(names[row], glosses[row], row in checked, row in wrong, scores[row]) for row in range(len(tokens))]


def _spread(glosses: dict[int, str], names: list[str], clusters: list[str], table: list[NamedToken]) -> list[str]:
    """Give each token its own gloss, or the commonest of its name: in its cluster first, since homographs differ."""
    votes = defaultdict[tuple[str, str], Counter[str]](Counter)
    given = [(clusters[row], names[row], gloss) for row, gloss in glosses.items()]
    found = {name for _, name, gloss in given if gloss}
    given += [(own.cluster, own.name, own.gloss) for own in table if not own.wrong and own.name not in found]
    for cluster, name, gloss in given:
        for key in {(cluster, name), ("", name)} if gloss else ():
            votes[key][gloss] += 1
    best = {key: own.most_common(1)[0][0] for key, own in votes.items()}
    return [
        glosses.get(row) or best.get((cluster, name)) or best.get(("", name), "")
        for row, (cluster, name) in enumerate(zip(clusters, names, strict=True))
    ]


def _typical(tokens: Segmentation, lexicon: Path) -> np.ndarray:
    """1 for each cluster's most typical token, and 0 for the others."""
    has_tokens = lexicon.exists() and {"utterance", "start"} <= columns_of(lexicon)
    rows = read_table(lexicon, ["utterance", "start"]) if has_tokens else []
    places = {(row["utterance"], round(number(row["start"]), 3)) for _, row in rows}
    return np.array([(token.utterance, round(token.start, 3)) in places for token in tokens], float)


def _examples(tokens: Segmentation, table: Path) -> dict[int, NamedToken]:
    """The examples that the run was trained with, by their rows among the tokens."""
    rows = read_named_tokens(table) if table.exists() else []
    places = {(row.utterance, round(row.start, 3)): row for row in rows if not row.wrong}
    found = (places.get((token.utterance, round(token.start, 3))) for token in tokens)
    return {row: example for row, example in enumerate(found) if example}


def _lists_tokens(table: Path) -> bool:
    """Whether the table names tokens, as names.tsv does. lexicon.tsv also has times, but it names clusters."""
    columns = columns_of(table)
    return "utterance" in columns and "tokens" not in columns and ("wrong" in columns or "cluster" not in columns)


def _in_folder(rows: list[NamedToken], utterances: list[Utterance], folder: Path, table: Path) -> list[NamedToken]:
    """Return the rows that belong to the folder's utterances, with the folder's ids.

    In a run folder, ids may match by their ends, since another run may know the same audio by longer ids. In a folder
    from `segment` they must match exactly, since a similar id there is another recording.
    """
    if not (folder / "run.json").exists():
        ids = {utterance.id for utterance in utterances}
        if not (kept := [row for row in rows if row.utterance in ids]):
            return []
        if len(kept) < len(rows):
            log.warning("%s: left out %s of other utterances", table, counted(len(rows) - len(kept), "token"))
        rows = kept
    rows = placed_tokens(rows, utterances, table)
    examples_of(rows, table)  # refuses contradictions
    return rows


def _found(marks: list[NamedToken], tokens: Segmentation, folder: Path, table: Path) -> list[tuple[int, NamedToken]]:
    """Return (token's row, mark) for each mark that coincides with a token, and warn of the others."""
    marks = list(dict.fromkeys(marks))
    rows = matching_tokens(Segmentation.of(mark[:4] for mark in marks), tokens).tolist()
    found = [(row, mark) for row, mark in zip(rows, marks, strict=True) if row >= 0]
    require(found, f"none of the tokens in {table} is a token in {folder}")
    if missed := len(marks) - len(found):
        lost = {own.name for own in marks if not own.wrong} - {own.name for _, own in found if not own.wrong}
        ending = f", so these names are left out: {some_of(sorted(lost))}" * bool(lost)
        log.warning("%s: %s has no token in the place of %s%s", table, folder, counted(missed, "row"), ending)
    return found


def _commonest_names(votes: Iterable[tuple[str, str]], table: Path) -> dict[str, str]:
    """Return each cluster's commonest name, from (cluster, name) pairs. In a tie, the first name wins."""
    counts = defaultdict[str, Counter[str]](Counter)
    for cluster, name in votes:
        counts[cluster][name] += 1
    if mixed := [f"{cluster} ({' / '.join(own)})" for cluster, own in counts.items() if len(own) > 1]:
        log.warning("%s gives several names to a cluster, which takes the commonest: %s", table, some_of(mixed))
    return {cluster: own.most_common(1)[0][0] for cluster, own in counts.items()}


def _known(labels: dict[str, str], clusters: list[str], folder: Path, table: Path) -> dict[str, str]:
    unknown = set(labels) - set(clusters)
    require(len(unknown) < len(labels), f"{table} names none of the clusters in {folder}")
    if unknown:
        log.warning("%s names clusters that are not in %s: %s", table, folder, some_of(sorted(unknown)))
    return labels
