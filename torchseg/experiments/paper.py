"""Every table and figure of Kamper, Jansen and Goldwater (2016), on any corpus."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch

from torchseg._support import files
from torchseg._support.outputs import preserving
from torchseg._support.table import markdown_table
from torchseg.embedders import Eigenmap
from torchseg.errors import require
from torchseg.experiments import pictures
from torchseg.experiments.sweep import finished
from torchseg.results.report.figures import mapping_matrix
from torchseg.runner.applying import FinishedRun
from torchseg.runner.observers.scoring import mean_and_spread, read_reference, scorer_of
from torchseg.runner.settings.parsing import parse
from torchseg.runner.settings.presets import BASELINE
from torchseg.runner.storage.folder import RunFolder
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
ROUNDS = 5
CONSTRAINED = 15  # the constrained model's limit on clusters
VARIANCES = 0.005, 0.01, 0.02, 0.04
CLUSTER_LIMITS = 15, 25, 100
DIMS = 6, 11, 20
_MEASURES = {"wer": "WER", "purity": "Purity", "boundary_f": "Boundary F"}
_PAPER_ROUNDS = {
    "wer": (35.4, 23.5, 21.5, 21.2, 22.9),
    "purity": (86.5, 89.7, 89.2, 88.5, 86.6),
    "boundary_f": (70.6, 72.2, 71.8, 70.9, 69.4),
    "clusters_covering_90": (20, 13, 13, 13, 13),
}
_PAPER_SETS = {  # WER, purity and boundary F on TIDigits1 and TIDigits2
    "constrained": ((19.4, 88.4, 70.6), (13.2, 91.2, 76.7)),
    "unconstrained": ((21.5, 89.2, 71.8), (17.6, 92.5, 77.6)),
}
_DISCOVERY = {"initialisation.discovery": "torchseg.sampler.discovery.TermDiscovery"}


@dataclass
class _Runs:
    """Starts runs in `folder` with a frozen embedder: that of round `chosen` of the run in `folder/rounds`."""

    flags: list[str]
    folder: Path
    chosen: int

    def __call__(self, name: str, settings: dict[str, Any]) -> dict[str, Any]:
        weights = RunFolder(self.folder / "rounds").checkpoints(f"round {self.chosen}", "embedder").path(0)
        return finished(self.flags, {"weights": weights, "frozen": True, "rounds": 1} | settings, self.folder / name)

    def with_dim(self, dim: int) -> Path:
        """Solve the eigenmap again for the same references in `dim` dimensions. Return the path of its weights."""
        path = self.folder / f"eigenmap-{dim}.pt"
        if not path.exists():
            embedder = FinishedRun(self.folder / "unconstrained", trust=True).embedder
            assert isinstance(embedder, Eigenmap)
            embedder.dim = dim
            torch.manual_seed(0)
            embedder.solve()
            files.save(path, {"state": embedder.state_dict()})
        return path


def reproduce(flags: Sequence[str], out: Path, held_out: Path | None) -> None:
    """Write `results.md` and its figures. Run it again to go on where it stopped.

    The model is `paper`, unless the flags change it, as `--config paper-exact` does.
    """
    flags = ["--config", "paper", *flags]
    config = parse(flags)
    require(isinstance(config.recipe.embedder, Eigenmap), "the paper's experiments need the Eigenmap embedder")
    require(config.data.words or config.data.transcripts, "give --data.alignments or --data.transcripts")
    runs = _Runs(flags, out / "runs", min(config.recipe.rounds, ROUNDS))
    other = held_out and _Runs([*flags, *_data_flags(held_out)], out / "held-out", runs.chosen)
    rounds = finished(flags, {"rounds": ROUNDS}, runs.folder / "rounds")["rounds"]
    sets = [_both_models(runs)]
    if other:
        finished(other.flags, {"rounds": other.chosen}, other.folder / "rounds")
        sets.append(_both_models(other))
    text = [
        "# The paper's experiments",
        "Percent, as mean ± standard deviation over chains. In brackets: the paper's figure, which is for TIDigits.",
        "## As the reference set is refined",
        markdown_table(["Round", *map(str, range(1, ROUNDS + 1))], _round_rows(rounds)),
        f"## Random and term-discovery initialisation (WER, embedder of round {runs.chosen})",
        markdown_table(["Model", "Random", "Term discovery"], _initialisation_rows(runs, sets[0])),
        "## Constrained and unconstrained",
        markdown_table(["Model", "Set", *_MEASURES.values()], _set_rows(sets)),
        "## Figures",
    ]
    figures = _variance_figures(runs, config.recipe.embedder.dim) | _analysis_figures(runs, flags)  # type: ignore[arg-type]
    with preserving(out):
        for name, figure in figures.items():
            with files.replacing(out / f"{name}.png") as file:
                figure.savefig(file, format="png", dpi=100)
            text.append(f"![{name.replace('-', ' ')}]({name}.png)")
        files.write_text(out / "results.md", "\n\n".join(text) + "\n")
    log.info("Wrote %s", out / "results.md")


def _data_flags(folder: Path) -> list[str]:
    timed = (folder / "words.wrd").exists()
    require(timed or (folder / "manifest.tsv").exists(), f"{folder} was not made by `torchseg prepare`")
    if timed:
        return [f"--data.path={folder / 'audio'}", f"--data.alignments={folder / 'words.wrd'}"]
    manifest, transcripts = folder / "manifest.tsv", folder / "transcripts.txt"
    return [f"--data.path={manifest}", f"--data.transcripts={transcripts}", "--data.alignments=null"]


def _cell(stage: dict[str, Any], measure: str, paper: float | None) -> str:
    values = [chain[measure] for chain in stage["chains"] if measure in chain]
    ours = mean_and_spread(values) if values else "needs word times"
    return ours + (f" ({paper})" if paper else "")


def _both_models(runs: _Runs) -> dict[str, Any]:
    settings: dict[str, dict] = {"constrained": {"lexicon.max_clusters": CONSTRAINED}, "unconstrained": {}}
    return {name: runs(name, own)["rounds"][-1] for name, own in settings.items()}


def _round_rows(rounds: list[dict[str, Any]]) -> list[list[str]]:
    labels = _MEASURES | {"clusters_covering_90": "Clusters covering 90%"}
    cells = {key: [_cell(rounds[n], key, _PAPER_ROUNDS[key][n]) for n in range(ROUNDS)] for key in labels}
    return [[label, *cells[key]] for key, label in labels.items()]


def _initialisation_rows(runs: _Runs, random: dict[str, Any]) -> list[list[str]]:
    limit = {"lexicon.max_clusters": CONSTRAINED}

    def wer(name: str, settings: dict[str, Any], paper: float | None) -> str:
        return _cell(runs(name, settings)["rounds"][-1], "wer", paper)

    seeded = limit | BASELINE | _DISCOVERY | {"initialisation.seed_clusters": True}
    constrained, unconstrained = _cell(random["constrained"], "wer", 19.4), _cell(random["unconstrained"], "wer", 21.5)
    return [
        ["Frame-wise, constrained", wer("frames", limit | BASELINE, 32.1), wer("frames-discovery", seeded, 18.1)],
        ["Segmental, constrained", constrained, wer("constrained-discovery", limit | _DISCOVERY, 19.4)],
        ["Segmental, unconstrained", unconstrained, wer("unconstrained-discovery", _DISCOVERY, None)],
    ]


def _set_rows(sets: list[dict[str, Any]]) -> list[list[str]]:
    return [
        [model.capitalize(), name, *map(partial(_cell, stages[model]), _MEASURES, figures)]
        for model, paper in _PAPER_SETS.items()
        for name, stages, figures in zip(("first", "held out"), sets, paper, strict=False)
    ]


def _variance_figures(runs: _Runs, own_dim: int) -> dict[str, Any]:
    def curve(clusters: int, dim: int) -> list[float]:
        weights = {} if dim == own_dim else {"weights": runs.with_dim(dim)}
        settings = {"lexicon.max_clusters": clusters, "chains": 1} | weights
        done = (runs(f"k{clusters}-d{dim}-variance{v}", settings | {"lexicon.variance": v}) for v in VARIANCES)
        return [metrics["rounds"][-1]["mean"]["wer"] for metrics in done]

    by_limit = {f"K = {clusters}": curve(clusters, own_dim) for clusters in CLUSTER_LIMITS}
    by_dim = {f"D = {dim}": curve(CONSTRAINED, dim) for dim in DIMS}
    return {
        "variance-and-clusters": pictures.wer_against_variance(VARIANCES, by_limit, f"D = {own_dim}"),
        "variance-and-dimensions": pictures.wer_against_variance(VARIANCES, by_dim, f"K = {CONSTRAINED}"),
    }


def _analysis_figures(runs: _Runs, flags: list[str]) -> dict[str, Any]:
    data = parse(flags).data
    scorer = scorer_of(read_reference(data, corpus := data.corpus()), corpus, data.known(corpus))
    assert scorer
    titles = {"unconstrained": f"Unconstrained, round {runs.chosen}", "rounds": f"Unconstrained, round {ROUNDS}"}
    figures = {}
    for name, title in (titles | {"constrained": "Constrained"}).items():
        overlap = scorer.mapping_matrix(Segmentation.read(runs.folder / name / "segments.tsv"), 15)
        figures[f"mapping-{name.replace('rounds', 'last-round')}"] = mapping_matrix(*overlap, title, scorer.unit)
    run = FinishedRun(runs.folder / "unconstrained", trust=True)
    speech, tokens = run.speech, Segmentation.read(run.folder / "segments.tsv")
    matrix, words, clusters = scorer.mapping_matrix(tokens, 15)
    names = {cluster: words[row] for cluster, row in zip(clusters, matrix.argmax(0), strict=True)}
    figures["embeddings-by-cluster"] = pictures.stacked_embeddings(run.embedder, speech, tokens, names)
    return figures | {"short-spans": pictures.short_spans(run.embedder, speech, tokens, names)}
