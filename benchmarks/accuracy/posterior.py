"""Whether a boundary's probability tells how often it is right."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy.bench import Bench, Result
from benchmarks.accuracy.corpora import words_of
from benchmarks.accuracy.presets import WHISPER, auto
from torchseg import Segmentation
from torchseg._support.table import markdown_table
from torchseg.posterior import TOLERANCE_MS, Boundaries

CORPORA = "libri", "kichwa"
GROUPS = 5


def by_probability(result: Result, words: Segmentation) -> np.ndarray:
    """(group, 2) the mean probability and the precision, in percent, of equal groups of the chosen boundaries."""
    candidates, spoken = Boundaries.read(result.folder / "boundaries.tsv"), words.by_utterance()
    chosen = candidates[
        candidates.chosen_by(result.tokens()) & np.array([own in spoken for own in candidates.utterance])
    ]
    errors = [min(abs(time - edge) for word in spoken[name] for edge in word[1:3]) for name, time, _ in chosen]
    pairs = np.c_[chosen.probability, np.rint(1000 * np.array(errors)) <= TOLERANCE_MS]
    groups = np.array_split(pairs[np.argsort(chosen.probability, kind="stable")], GROUPS)
    return 100 * np.array([own.mean(0) for own in groups])


def boundary_probability(bench: Bench) -> str:
    """Also draws docs/boundaries.png."""
    results = bench.train(auto(bench.corpus(name), WHISPER) for name in CORPORA)
    found = {
        name: by_probability(own, words_of(bench.corpus(name))) for name, own in zip(CORPORA, results, strict=True)
    }
    axes = (figure := Figure(figsize=(5, 3.4), layout="constrained")).subplots()
    axes.plot([0, 100], [0, 100], ":", color="grey", label="if calibrated")
    for name, groups in found.items():
        axes.plot(*groups.T, "o-", label=name, clip_on=False)
    axes.set(xlabel="mean probability (%)", ylabel="precision (%)", xlim=(0, 100), ylim=(0, 100))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(bench.docs / "boundaries.png", dpi=100)
    rows = [[name, *(f"{right:.1f} ({stated:.0f})" for stated, right in groups)] for name, groups in found.items()]
    table = markdown_table(["Corpus", "Least likely fifth", "Second", "Third", "Fourth", "Likeliest"], rows)
    return (
        f"![Precision against probability, for five equal groups of the chosen boundaries](boundaries.png)\n\n{table}"
    )
