"""Whether the stages after the rounds spoil the cuts, on whole corpora and on single speakers."""

from benchmarks.accuracy.bench import Bench, Result, Run
from benchmarks.accuracy.corpora import files_by, speakers_of
from benchmarks.accuracy.examples import every_25th, supervised
from benchmarks.accuracy.natural_speech import CORPORA
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, auto
from benchmarks.copies import subset
from torchseg._support.table import markdown_table

# Numbered from 1. `yoruba` has one speaker, most of `mboshi` is its first, and `kichwa` does not say who speaks.
SPEAKERS = ("mboshi", 2), ("mboshi", 3), ("libri", 1)


def later_runs(bench: Bench) -> dict[str, list[Run]]:
    corpora = {name: bench.corpus(name) for name in CORPORA}
    for name, number in SPEAKERS:
        files = files_by(whole := corpora[name], [speakers_of(whole)[number - 1]])
        corpora[f"{name}, speaker {number}"] = bench.copy(subset, whole, files)
    plain = {name: [auto(corpus, model) for model in (WHISPER, NO_MODEL)] for name, corpus in corpora.items()}
    return {name: own + [supervised(bench, run, every_25th(run.corpus)) for run in own] for name, own in plain.items()}


def largest_fall(result: Result) -> str:
    """Token F after the last round, and the most that it then changes for the worse."""
    stages = result.metrics["rounds"]
    last = max(row for row, stage in enumerate(stages) if stage["name"].startswith("round"))
    first, *later = (stage["mean"]["token_f"] for stage in stages[last:])
    return f"{first:.1f} ({round(min(*later, result.metrics['token_f']) - first, 1) + 0:+.1f})"


def later_stages(bench: Bench) -> str:
    runs = later_runs(bench)
    bench.train(run for own in runs.values() for run in own)
    rows = [[name, *map(largest_fall, bench.train(own))] for name, own in runs.items()]
    header = ["Speech", WHISPER, "No model", f"{WHISPER}, with examples", "No model, with examples"]
    return markdown_table(header, rows)
