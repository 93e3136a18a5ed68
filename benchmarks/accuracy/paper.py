"""The paper's model on `digits`: its presets, its own experiments, and what separates our figures from its."""

import shutil
from pathlib import Path

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import cells, titles
from benchmarks.common import data_flags
from benchmarks.copies import files_of, subset
from torchseg._support.table import markdown_table

MEASURES = "wer", "purity", "boundary_f"
COARSE_GRID = "--lattice.step=0.04"
CHANGES = {
    "none": (),
    "another seed": ("--seed=1",),
    "MFCCs": ("--features=MFCC",),
    "15 cepstra, no warping or deltas": (
        "--features.coefficients=15",
        "--normalisation.warp=false",
        "--normalisation.deltas=0",
    ),
    "diagonal step counted once": ("--embedder.double_diagonal=false",),
    "every frame aligned": ("--embedder.merged_frames=1",),
    "half the references": ("--embedder.references_per_second=1.0", "--embedder.neighbours=50"),
    "downsampling in place of the eigenmap": ("--embedder=Downsample",),
}


def quick_run(corpus: Path, *flags: str) -> Run:
    return Run("paper-constrained", corpus, (COARSE_GRID, "--chains=1", *flags))


def paper_presets(bench: Bench) -> str:
    unconstrained = Run("paper", digits := bench.corpus("digits"))
    runs = unconstrained, Run("paper-constrained", digits, after=unconstrained)
    results = zip(runs, bench.train(runs), strict=True)
    rows = [[f"`{run.preset}`", digits.name, *cells(result.metrics, MEASURES)] for run, result in results]
    return markdown_table(["Preset", "Corpus", *titles(MEASURES)], rows)


def paper_experiments(bench: Bench) -> str:
    """What `torchseg reproduce` writes, without its title. Its figures are copied beside the page."""
    flags = COARSE_GRID, "--chains=2"
    folder = bench.folder("reproduce", digits := bench.corpus("digits"), flags)
    bench.finish(folder, "reproduce", *data_flags(digits), *flags, f"--hardware.cache={folder / 'cache'}")
    for figure in folder.glob("*.png"):
        shutil.copyfile(figure, bench.docs / "reproduction" / figure.name)
    return (folder / "results.md").read_text("utf-8").partition("\n")[2]


def departures(bench: Bench) -> str:
    digits = bench.corpus("digits")
    runs = {change: quick_run(digits, *flags) for change, flags in CHANGES.items()}
    runs["half the corpus"] = quick_run(bench.copy(subset, digits, files_of(digits)[::2]), "--embedder.neighbours=50")
    rows = [
        [change, result.metrics["rounds"][-2]["mean"]["wer"], *cells(result.metrics, MEASURES)]
        for change, result in zip(runs, bench.train(runs.values()), strict=True)
    ]
    return markdown_table(["Change", "WER, K = 100", "WER, K = 15", "Purity", "Boundary F"], rows)
