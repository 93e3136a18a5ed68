"""Whether a run's spellings and glosses are right."""

from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.accuracy.bench import Result
from benchmarks.accuracy.corpora import words_of
from torchseg._support.table import read_table
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.translations import read_translations, words_of_translation
from torchseg.results.glosses import g_statistics
from torchseg.results.metrics import Scorer
from torchseg.results.metrics.lexicon import MIN_ENTRY_SIZE
from torchseg.spans import grouped
from torchseg.stages.translated import incidence

MIN_G, NEARLY_BEST, MAX_GLOSSES = 20, 0.7, 3  # these define the reference glosses


class Row(NamedTuple):
    """A cluster that is large enough to be an entry."""

    word: str | None  # the true one, if it is an entry
    name: str
    spelling: str
    glosses: set[str]


def rows_of(result: Result, corpus: Path, transcribed: set[str]) -> list[Row]:
    """Outside the transcribed utterances, and in the report's order: the most confident first."""
    tokens = result.tokens().without(transcribed)
    entries, members = Scorer(words_of(corpus).without(transcribed)).entries(tokens), tokens.by_cluster()
    table = [row for _, row in read_table(result.folder / "lexicon.tsv", ["cluster", "spelling", "gloss"])]
    return [
        Row(word and str(word), row["name"], row["spelling"], set(words_of_translation(row["gloss"])))
        for row in sorted(table, key=lambda row: -float(row["confidence"]))
        if len(members.get(int(row["cluster"]), ())) >= MIN_ENTRY_SIZE
        for word in [entries.get(int(row["cluster"]))]
    ]


def is_spelled(row: Row) -> bool:
    return row.word == (row.name or row.spelling)


def is_glossed(row: Row, corpus: Path) -> bool:
    return bool(row.glosses & reference_glosses(corpus).get(row.word or "", set()))


@cache
def reference_glosses(corpus: Path) -> dict[str, set[str]]:
    """Model-labelled: the translations' words that go most strongly with each true word, over distinct sentences."""
    if not (path := corpus / "translations.tsv").exists():
        return {}
    true, sentences = words_of(corpus).by_utterance(), defaultdict[tuple[str, ...], set[str]](set)
    for name, *_, text in read_translations(path, None, Corpus.find(corpus / "audio").utterances):
        if name in true:
            sentences[words_of_translation(str(text))].update(str(word.cluster) for word in true[name])
    sides = list(sentences.values()), list(map(set, sentences))
    spoken, written = vocabularies = [sorted(set().union(*side)) for side in sides]
    numbers = [{word: number for number, word in enumerate(own)} for own in vocabularies]
    matrices = [
        incidence(({own[w] for w in words} for words in side), len(own))
        for side, own in zip(sides, numbers, strict=True)
    ]
    pairs, counts, glosses = g_statistics(*matrices), matrices[0].sum(0), {}
    for word, cells in grouped(pairs.row).items():
        best = sorted(zip(pairs.data[cells], pairs.col[cells], strict=True), reverse=True)[:MAX_GLOSSES]
        if counts[word] >= MIN_ENTRY_SIZE and best[0][0] >= MIN_G:
            glosses[spoken[word]] = {written[column] for g, column in best if g >= NEARLY_BEST * best[0][0]}
    return glosses
