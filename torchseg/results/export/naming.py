"""Naming the tokens of a folder, from its lexicon.tsv and from the user's table, which takes precedence."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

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


def named(tokens: Segmentation, utterances: list[Utterance], folder: Path, table: Path | None) -> Segmentation:
    """Return the tokens with their name, or "", as the cluster.

    The score ranks them as clips: 2 if the user named that very token, 1 for a cluster's most typical token, and 0
    otherwise.
    """
    lexicon, clusters = folder / "lexicon.tsv", list(map(str, tokens.cluster))
    labels = read_names(lexicon) if lexicon.exists() and {"cluster", "name"} <= columns_of(lexicon) else {}
    marks: list[tuple[int, NamedToken]] = []
    if table and _lists_tokens(table):
        rows = read_named_tokens(table)
        if own := _in_folder(rows, utterances, folder, table):
            marks = _found(own, tokens, folder, table)
            labels |= _commonest_names(((clusters[row], mark.name) for row, mark in marks if not mark.wrong), table)
        else:
            message = (
                "%s holds none of the utterances in %s, so its cluster numbers are used; they fit only its own run"
            )
            log.warning(message, folder, table)
            votes = ((row.cluster, row.name) for row in rows if row.cluster and not row.wrong)
            labels |= _known(_commonest_names(votes, table), clusters, folder, table)
    elif table:
        labels |= _known(read_names(table), clusters, folder, table)

    names, scores = np.array([labels.get(cluster, "") for cluster in clusters], object), _typical(tokens, lexicon)
    scores[_are_examples(tokens, folder / "examples.tsv")] = 2
    for row, mark in sorted(marks, key=lambda own: own[1].wrong):
        if not mark.wrong:
            names[row], scores[row] = mark.name, 2
        elif mark.name == names[row] or (not mark.name and mark.cluster == clusters[row] and scores[row] < 2):
            names[row] = ""
    return replace(tokens, cluster=names, score=scores)


def _typical(tokens: Segmentation, lexicon: Path) -> np.ndarray:
    """1 for each cluster's most typical token, and 0 for the others."""
    has_tokens = lexicon.exists() and {"utterance", "start"} <= columns_of(lexicon)
    rows = read_table(lexicon, ["utterance", "start"]) if has_tokens else []
    places = {(row["utterance"], round(number(row["start"]), 3)) for _, row in rows}
    return np.array([(token.utterance, round(token.start, 3)) in places for token in tokens], float)


def _are_examples(tokens: Segmentation, table: Path) -> np.ndarray:
    rows = read_named_tokens(table) if table.exists() else []
    places = {(row.utterance, round(row.start, 3)) for row in rows if not row.wrong}
    return np.array([(token.utterance, round(token.start, 3)) in places for token in tokens], bool)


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
