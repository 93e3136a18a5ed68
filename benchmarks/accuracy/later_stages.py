"""Whether the stages after the rounds spoil the cuts, on whole corpora and on single speakers."""

from pathlib import Path

from benchmarks.accuracy.bench import Bench, Result, Run
from benchmarks.accuracy.corpora import files_by, speakers_of
from benchmarks.accuracy.examples import every_25th, supervised
from benchmarks.accuracy.natural_speech import CORPORA
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, auto
from benchmarks.copies import subset
from torchseg._support.table import markdown_table

# Numbered from 1. `yoruba` has one speaker, most of `mboshi` is its first, and `kichwa` does not say who speaks.
SPEAKERS = ("mboshi", 2), ("mboshi", 3), ("libri", 1)
_MODELS = WHISPER, NO_MODEL


def single_speakers(bench: Bench) -> dict[str, Path]:
    wholes = {name: bench.corpus(name) for name, _ in SPEAKERS}
    files = {
        (name, number): files_by(wholes[name], [speakers_of(wholes[name])[number - 1]]) for name, number in SPEAKERS
    }
    return {f"{name}, speaker {number}": bench.copy(subset, wholes[name], own) for (name, number), own in files.items()}


def largest_fall(result: Result) -> str:
    """Token F after the last round, and the most that it then changes for the worse."""
    stages = result.metrics["rounds"]
    last = max(row for row, stage in enumerate(stages) if stage["name"].startswith("round"))
    first, *later = (stage["mean"]["token_f"] for stage in stages[last:])
    return f"{first:.1f} ({round(min(*later, result.metrics['token_f']) - first, 1) + 0:+.1f})"


def later_stages(bench: Bench) -> str:
    corpora = {name: bench.corpus(name) for name in CORPORA} | single_speakers(bench)
    return _table(bench, {name: [auto(corpus, model) for model in _MODELS] for name, corpus in corpora.items()})


def later_stages_with_examples(bench: Bench) -> str:
    """The single speakers, each with the true words of every 25th utterance."""
    runs = {
        name: [supervised(bench, auto(corpus, model), every_25th(corpus)) for model in _MODELS]
        for name, corpus in single_speakers(bench).items()
    }
    return _table(bench, runs)


def _table(bench: Bench, runs: dict[str, list[Run]]) -> str:
    bench.train(run for own in runs.values() for run in own)
    rows = [[name, *map(largest_fall, bench.train(own))] for name, own in runs.items()]
    return markdown_table(["Speech", WHISPER, "No model"], rows)
