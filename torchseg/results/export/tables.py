"""Tables for people and spreadsheets."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg._support.files import write_text
from torchseg._support.table import format_table, read_table, without_sums
from torchseg._support.text import RETURN_SIGN, cluster_labels, interval, seconds
from torchseg.corpus import Corpus, Utterance
from torchseg.corpus.annotations.examples import Examples, as_text
from torchseg.corpus.channels import channel_number
from torchseg.errors import require
from torchseg.results.recordings import digest_of
from torchseg.results.suggestions import Suggestion
from torchseg.segmentation import Segmentation

_UTTERANCE_COLUMNS = "utterance", "speaker", "path", "start", "end", "file_duration"


def write_lexicon(
    path: Path,
    tokens: Segmentation,
    confidence: np.ndarray,
    corpus: Corpus,
    names: Mapping[int, str] | None = None,
    suggestions: Mapping[int, Suggestion] | None = None,
) -> None:
    """A row for each cluster, with its most typical token, and any name and suggestions."""
    utterances, names, suggestions = corpus.by_id(), names or {}, suggestions or {}
    header = "cluster", "name", "tokens", "speakers", "median_duration", "utterance", "start", "end", "confidence"
    rows: list[tuple] = [(*header, *Suggestion._fields)]
    for cluster, members in tokens.by_cluster().items():
        own = tokens[members]
        speakers, duration = {utterances[name].speaker for name in own.utterance}, float(np.median(own.end - own.start))
        name, typical = names.get(int(cluster), ""), next(iter(own))[:3]
        sizes = len(own), len(speakers), round(duration, 3)
        rows.append(
            (cluster, name, *sizes, *typical, confidence[cluster], *suggestions.get(int(cluster), Suggestion()))
        )
    write_text(path, format_table(rows, for_spreadsheets=True))


def write_examples(path: Path, examples: Examples) -> None:
    """Write the examples in the format of the report's names.tsv."""
    rows = [
        (as_text(utterance), start, end, as_text(str(name)), mark, as_text(examples.glosses.get(str(name), "")))
        for part, mark in ((examples.words, ""), (examples.wrong, "yes"))
        for utterance, start, end, name in part
    ]
    rows += [(as_text(name), start, end, "", "", as_text(str(gloss))) for name, start, end, gloss in examples.unnamed]
    header = "utterance", "start", "end", "name", "wrong", "gloss"
    write_text(path, format_table([header, *rows], for_spreadsheets=True))


def write_sentences(
    path: Path, sentences: Segmentation, fits: Mapping[int, float], left_out: Mapping[int, str]
) -> None:
    """The examples that were sentences: how well each fits its audio, and why any was left out."""
    rounded = {row: round(fit, 2) for row, fit in fits.items()}
    rows = [
        (as_text(name), round(start, 3), round(end, 3), text, rounded.get(row, ""), left_out.get(row, ""))
        for row, (name, start, end, text) in enumerate(sentences)
    ]
    header = "utterance", "start", "end", "text", "fit", "left_out"
    write_text(path, format_table([header, *rows], for_spreadsheets=True))


def write_translations(path: Path, translations: Segmentation) -> None:
    rows = [(as_text(name), round(start, 3), round(end, 3), text) for name, start, end, text in translations]
    write_text(path, format_table([("utterance", "start", "end", "translation"), *rows], for_spreadsheets=True))


def read_names(path: Path) -> dict[str, str]:
    """Read the filled names of a table with the columns cluster and name."""
    names, table = dict[str, str](), read_table(path, ["cluster", "name"])
    for (place, row), cluster in zip(table, cluster_labels([row["cluster"] for _, row in table]), strict=True):
        require(cluster, f"{place}: the cluster is missing")
        require(names.setdefault(cluster, row["name"]) == row["name"], f"{place}: cluster {cluster} has two names")
    return {cluster: name for cluster, name in names.items() if name}


def write_utterances(path: Path, corpus: Corpus) -> None:
    """Where each utterance came from. The table is also a manifest."""
    rows = [
        (
            u.id,
            u.speaker,
            str(u.path.absolute()),
            u.start,
            u.end,
            u.file_duration,
            u.own_channel,
            u.recording,
            digest_of(u),
        )
        for u in corpus.utterances
    ]
    write_text(
        path, format_table([(*_UTTERANCE_COLUMNS, "channel", "recording", "digest"), *rows], for_spreadsheets=True)
    )


def read_utterances(path: Path) -> list[Utterance]:
    def utterance(place: str, row: dict[str, str]) -> Utterance:
        times, duration = interval(row["start"], row["end"], place), seconds(row["file_duration"], place)
        channel = channel_number(row.get("channel", ""))  # earlier releases wrote neither this nor the recording
        own = Utterance(row["utterance"], row["speaker"], Path(row["path"].replace(RETURN_SIGN, "\r")), *times, channel)
        channels = 1 if channel is None else max(channel + 1, 2)
        return replace(
            own,
            file_duration=duration,
            channels=channels,
            recording=row.get("recording", ""),
            digest=row.get("digest", ""),
        )

    table = read_table(path, _UTTERANCE_COLUMNS, lambda name: name.replace(" ", "_"))
    return [utterance(place, row) for place, row in without_sums(table)]
