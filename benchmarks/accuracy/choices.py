"""Choices that `auto` makes for the user, each against its alternatives."""

from statistics import fmean

import numpy as np
from scipy.stats import sem

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import DICTIONARY, dictionary_cell, titles
from benchmarks.accuracy.natural_speech import CORPORA, clustered
from benchmarks.accuracy.presets import WHISPER, WHISPER_SMALL, WITHOUT_HMMS, auto
from torchseg._support.table import markdown_table
from torchseg.stages.boundaries.duration import DurationSettings

DEPENDENCES = 0.06, DurationSettings().dependence, 0.12
FOREIGN = "yoruba", "kichwa"  # on which the sizes of Whisper are compared
EXACT = "--numerics.bfloat16=false", "--normalisation.resolution=0"
PAIRED_SEEDS = range(8)  # two would not tell a difference of half a point from chance


def with_dependence(plain: Run, dependence: float) -> Run:
    if dependence == DurationSettings().dependence:
        return plain
    return plain.with_flags(WITHOUT_HMMS, f"--set=boundary_learning.word_size.dependence={dependence}")


def left_out(bench: Bench) -> str:
    """Each corpus gets the dependence of words that gives the others their best mean lexicon F."""
    runs = {
        (corpus, value): with_dependence(auto(bench.corpus(corpus), WHISPER), value)
        for corpus in CORPORA
        for value in DEPENDENCES
    }
    scores = dict(zip(runs, map(clustered, bench.train(runs.values())), strict=True))
    rows = []
    for corpus in CORPORA:
        others = [other for other in CORPORA if other != corpus]
        means = {value: fmean(scores[other, value]["lexicon_f"] for other in others) for value in DEPENDENCES}
        chosen = max(means, key=means.__getitem__)
        cells = [dictionary_cell(scores[corpus, value]) for value in (*DEPENDENCES, chosen)]
        rows.append([corpus, *cells[:-1], str(chosen), cells[-1]])
    return markdown_table(["Corpus", *map(str, DEPENDENCES), "The others choose", "Left-out figure"], rows)


def whisper_sizes(bench: Bench) -> str:
    sizes = WHISPER, WHISPER_SMALL
    results = bench.train(auto(bench.corpus(corpus), size) for corpus in FOREIGN for size in sizes)
    cells = [dictionary_cell(result.metrics) for result in results]
    rows = [[size, *cells[first :: len(sizes)]] for first, size in enumerate(sizes)]
    return markdown_table(["Model", *FOREIGN], rows)


def approximations(bench: Bench) -> str:
    """Each corpus and seed is run with and without them, as far as graph clustering."""
    plain = [auto(bench.corpus(corpus), WHISPER, seed) for seed in PAIRED_SEEDS for corpus in CORPORA]

    def scores(*flags: str) -> np.ndarray:
        runs = (run.with_flags(WITHOUT_HMMS, *flags) for run in plain)
        return np.array([[result.metrics[measure] for measure in DICTIONARY] for result in bench.train(runs)])

    exact, ours = scores(*EXACT), scores()
    differences = [f"{own.mean():+.2f} ± {sem(own):.2f}" for own in (ours - exact).T]
    rows = [["float32, not rounded", *exact.mean(0)], ["`auto`", *ours.mean(0)], ["the difference", *differences]]
    return markdown_table(["Frames", *titles(DICTIONARY)], rows)
