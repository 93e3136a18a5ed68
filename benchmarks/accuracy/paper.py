"""The paper's model on `digits`: its presets, its own experiments, and what separates our figures from its."""

import shutil
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from statistics import fmean

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import cells, titles
from benchmarks.common import data_flags
from torchseg._support.table import markdown_table

MEASURES = "wer", "purity", "boundary_f"
QUICK = ["--lattice.step=0.04", "--embedder.merged_frames=2"]
QUICK += ["--embedder.references_per_second=2.0", "--embedder.neighbours=100"]
SEEDS = 0, 1, 2
# From `paper-exact` to `paper`. Those that save time come first.
STEPS = {
    "at most 4 references for a second of speech": ("--embedder.references_per_second=4.0",),
    "300 eigenvectors": ("--embedder.rank=300",),
    "16-bit DTW": ("--embedder.quantise=true",),
    "170 neighbours": ("--embedder.neighbours=170",),
    "a width that follows the data": ("--embedder.width=null", "--embedder.halved_distance=false"),
    "the diagonal step counted twice": ("--embedder.double_diagonal=true",),
    "9 cepstra and their deltas": ("--features.coefficients=9", "--normalisation.deltas=0.7"),
    "vocal-tract warping": ("--normalisation.warp=true",),
    "a variance of 0.02": ("--lexicon.variance=0.02",),
    "noise of 0.1": ("--noise=0.1",),
    "a regularisation of 0.1, which makes `paper`": ("--embedder.regularisation=0.1",),
}


def quick_run(corpus: Path, *flags: str) -> Run:
    return Run("paper-constrained", corpus, (*QUICK, "--chains=1", *flags))


def paper_presets(bench: Bench) -> str:
    """`paper-constrained` begins with the rounds of `paper`, so one run gives both."""
    digits = bench.corpus("digits")
    exact, *results = bench.train(
        [Run("paper-exact", digits), *(Run("paper-constrained", digits, (f"--seed={seed}",)) for seed in SEEDS)]
    )
    unconstrained = [
        next(own["chains"][own["best_chain"]] for own in result.metrics["rounds"][-2::-1] if not own["collapsed"])
        for result in results
    ]
    scores = {
        "paper-exact": [exact.metrics],
        "paper": unconstrained,
        "paper-constrained": [own.metrics for own in results],
    }
    rows = [
        [
            f"`{preset}`",
            ", ".join(f"{own['wer']:.1f}" for own in runs),
            *(fmean(own[key] for own in runs) for key in MEASURES),
        ]
        for preset, runs in scores.items()
    ]
    return markdown_table(["Preset", "WER by seed", *titles(MEASURES)], rows)


def paper_experiments(bench: Bench) -> str:
    """What `torchseg reproduce` writes, without its title. Its figures are copied beside the page."""
    flags = *QUICK, "--chains=2"
    folder = bench.folder("reproduce", digits := bench.corpus("digits"), flags)
    bench.finish(folder, "reproduce", *data_flags(digits), *flags, f"--hardware.cache={folder / 'cache'}")
    for figure in folder.glob("*.png"):
        shutil.copyfile(figure, bench.docs / "reproduction" / figure.name)
    return (folder / "results.md").read_text("utf-8").partition("\n")[2]


def departures(bench: Bench) -> str:
    """The first run is that of the presets' table. The others have one chain, since chains differ little."""
    exact = Run("paper-exact", bench.corpus("digits"))
    runs = [exact, *(replace(exact, flags=("--chains=1", *flags)) for flags in accumulate(STEPS.values()))]
    labels = "`paper-exact`", *(f"+ {step}" for step in STEPS)
    measures = *MEASURES, "clusters"
    rows = [[label, *cells(result.metrics, measures)] for label, result in zip(labels, bench.train(runs), strict=True)]
    return markdown_table(["Model", *titles(measures)], rows)
