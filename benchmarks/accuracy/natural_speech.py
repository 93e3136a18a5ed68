"""`auto` on speech with thousands of distinct words."""

from benchmarks.accuracy.bench import Bench, Result
from benchmarks.accuracy.columns import DICTIONARY, TRUST, cells, dictionary_cell, titles
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, auto
from torchseg._support.table import markdown_table

CORPORA = "libri", "mboshi"
SETUPS = [(corpus, model) for model in (WHISPER, NO_MODEL) for corpus in CORPORA]


def natural_runs(bench: Bench) -> list[Result]:
    return bench.train(auto(bench.corpus(corpus), model) for corpus, model in SETUPS)


def natural_speech(bench: Bench) -> str:
    measures = "boundary_f", *DICTIONARY, "top_entries", *TRUST, "minutes", "peak_gb"
    runs = zip(SETUPS, natural_runs(bench), strict=True)
    rows = [[*setup, *cells(result.metrics, measures)] for setup, result in runs]
    return markdown_table(["Corpus", "Pretrained model", *titles(measures)], rows)


def stages(bench: Bench) -> str:
    """The scores that a run records after each of its stages."""
    columns = [
        {stage["name"]: dictionary_cell(stage["mean"]) for stage in result.metrics["rounds"]}
        for result in natural_runs(bench)
    ]
    names = dict.fromkeys(name for column in sorted(columns, key=len, reverse=True) for name in column)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return markdown_table(["After", *map(", ".join, SETUPS)], rows)
