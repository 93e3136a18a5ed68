"""`auto` on the corpora with small vocabularies, and on parts and distorted copies of them."""

from pathlib import Path
from statistics import fmean

from benchmarks.accuracy.bench import Bench, Result
from benchmarks.accuracy.columns import TRUST, titles
from benchmarks.accuracy.corpora import files_by, speakers_of
from benchmarks.accuracy.presets import NO_MODEL, SEEDS, auto
from benchmarks.copies import files_of, noisy, reverberant, stretched, subset, telephone
from torchseg._support.table import markdown_table

CORPORA = "digits", "an4-digits", "arabic", "an4", "grid"
_AVERAGED = "wer", "token_f", *TRUST
_HEADER = titles(_AVERAGED)


def over_seeds(bench: Bench, corpora: list[Path]) -> list[list[Result]]:
    """For each corpus, the results of all seeds."""
    results = bench.train(auto(corpus, NO_MODEL, seed) for seed in SEEDS for corpus in corpora)
    return [results[first :: len(corpora)] for first in range(len(corpora))]


def summary(results: list[Result]) -> list[float]:
    return [fmean(result.metrics[key] for result in results) for key in _AVERAGED]


def tens_of_words(bench: Bench) -> str:
    results = over_seeds(bench, list(map(bench.corpus, CORPORA)))
    rows = [[name, *summary(own)] for name, own in zip(CORPORA, results, strict=True)]
    return markdown_table(["Corpus", *_HEADER], rows)


def harder_conditions(bench: Bench) -> str:
    digits, arabic = bench.corpus("digits"), bench.corpus("arabic")
    copies = {
        f"digits, speaker {number}": bench.copy(subset, digits, files_by(digits, [speaker]))
        for number, speaker in enumerate(speakers_of(digits), 1)
    } | {
        "digits, a tenth": bench.copy(subset, digits, files_of(digits)[::10]),
        "digits, 1.5 times as fast": bench.copy(stretched, digits, 1 / 1.5),
        "digits, slowed by 1.7": bench.copy(stretched, digits, 1.7),
        "digits, noise at 15 dB": bench.copy(noisy, digits, 15),
        "digits, an echo of 0.4 s": bench.copy(reverberant, digits, 0.4),
        "digits, telephone band": bench.copy(telephone, digits),
        "arabic, the last ten speakers": bench.copy(subset, arabic, files_by(arabic, speakers_of(arabic)[-10:])),
    }
    results = over_seeds(bench, list(copies.values()))
    rows = [[name, *summary(own)] for name, own in zip(copies, results, strict=True)]
    return markdown_table(["Speech", *_HEADER], rows)
