"""`auto` on speech with thousands of distinct words."""

from statistics import fmean

from benchmarks.accuracy.bench import Bench, Result
from benchmarks.accuracy.columns import DICTIONARY, TRUST, cells, dictionary_cell, titles
from benchmarks.accuracy.corpora import words_of
from benchmarks.accuracy.presets import NO_MODEL, SEEDS, WHISPER, WITHOUT_HMMS, auto
from torchseg._support.table import markdown_table

CORPORA = "libri", "mboshi", "yoruba", "kichwa"
SETUPS = [(corpus, model) for model in (WHISPER, NO_MODEL) for corpus in CORPORA]
ABLATIONS = {
    "the sampler left out": "--rounds=0",
    "no annealing": "--sampler.annealing_steps=1",
    "a fixed embedder": "--training=null",
}


def natural_runs(bench: Bench, seed: int = 0) -> list[Result]:
    return bench.train(auto(bench.corpus(corpus), model, seed) for corpus, model in SETUPS)


def natural_speech(bench: Bench) -> str:
    """Means over the seeds."""
    measures, rows = ("boundary_f", *DICTIONARY, "top_entries", *TRUST), []
    for setup, *results in zip(SETUPS, *(natural_runs(bench, seed) for seed in SEEDS), strict=True):
        means = {key: fmean(own.metrics[key] for own in results) for key in (*measures, "word_duration", "tokens")}
        means |= {key: round(means[key]) for key in ("entries", "top_entries")}
        rows.append([*setup, *sizes(bench, setup[0], means), *cells(means, measures)])
    return markdown_table(
        ["Corpus", "Pretrained model", "Seconds, found / true", "Tokens per word", *titles(measures)], rows
    )


def sizes(bench: Bench, corpus: str, metrics: dict[str, float]) -> list[str]:
    words = words_of(bench.corpus(corpus))
    durations = metrics["word_duration"], (words.end - words.start).mean()
    return ["{:.2f} / {:.2f}".format(*durations), f"{metrics['tokens'] / len(words):.2f}"]


def stages(bench: Bench) -> str:
    """The scores that a run records after each of its stages."""
    columns = [
        {stage["name"]: dictionary_cell(stage["mean"]) for stage in result.metrics["rounds"]}
        for result in natural_runs(bench)
    ]
    names = dict.fromkeys(name for column in sorted(columns, key=len, reverse=True) for name in column)
    rows = [
        [", ".join(setup), *(own.get(name, "") for name in names)] for setup, own in zip(SETUPS, columns, strict=True)
    ]
    return markdown_table(["Run", *map(str.capitalize, names)], rows)


def clustered(result: Result) -> dict[str, float]:
    """The scores after graph clustering."""
    return next(stage["mean"] for stage in result.metrics["rounds"] if stage["name"].startswith("refinement"))


def ablations(bench: Bench) -> str:
    """Means over the corpora with Whisper, after graph clustering."""
    plain = [auto(bench.corpus(corpus), WHISPER) for corpus in CORPORA]
    runs = {name: [run.with_flags(WITHOUT_HMMS, flag) for run in plain] for name, flag in ABLATIONS.items()}
    rows = []
    for name, own in (runs | {"the whole, with a trained embedder": plain}).items():
        scores = list(map(clustered, bench.train(own)))
        rows.append([name, *(fmean(corpus[measure] for corpus in scores) for measure in DICTIONARY)])
    return markdown_table(["Setting", *titles(DICTIONARY)], rows)
