"""`small-vocab` for docs/results.md. CORPORA holds digits, an4-digits and an4, made by `torchseg prepare`."""

from pathlib import Path
from typing import Any

from common import Table, show_chosen_table, train_all
from copies import noisy, stretched

from torchseg.runner.observers.scoring import mean_and_spread

SEEDS = range(3)


def over_seeds(runs: dict[Any, dict[str, Any]], name: str, measure: str) -> str:
    return mean_and_spread([metrics[measure] for (own, _), metrics in runs.items() if own == name])


def accuracy(corpora: Path, out: Path) -> Table:
    digits = corpora / "digits"
    sets = {"digits": digits, "an4-digits": corpora / "an4-digits"}
    sets["digits, slowed by 1.7"] = stretched(digits, 1.7, out / "slow")
    sets["digits, noise at 15 dB"] = noisy(digits, 15, out / "noisy")
    runs = train_all(
        {(name, seed): ("small-vocab", path, {"seed": seed}) for name, path in sets.items() for seed in SEEDS}, out
    )
    for metrics in runs.values():
        metrics["minutes"] = sum(metrics["seconds"].values()) / 60
    measures = {"wer": "WER", "purity": "Purity", "boundary_f": "Boundary F", "clusters": "Words", "minutes": "Minutes"}
    return ["Corpus", *measures.values()], [[name, *(over_seeds(runs, name, key) for key in measures)] for name in sets]


def stages(corpora: Path, out: Path) -> Table:
    names = "digits", "an4-digits", "an4"
    steps: dict[str, dict[str, Any]] = {
        "sampler": {"refinement": None, "normalisation.warp": False, "normalisation.follow_pace": False},
        "+ warping and pace": {"refinement": None},
        "+ whole-word HMMs": {"refinement.moves": False, "refinement.rotate_speakers": False, "refinement.cycles": 2},
        "+ lexicon moves": {"refinement.rotate_speakers": False},
        "+ speaker rotation (`small-vocab`)": {},
    }
    # The whole preset is keyed as in `accuracy`, so that those runs are reused.
    keys = {(step, name): (name, step) if own else (name, 0) for step, own in steps.items() for name in names}
    jobs = {
        keys[step, name]: ("small-vocab", corpora / name, steps[step]) for name in reversed(names) for step in steps
    }
    runs = train_all(jobs, out)
    cell = "{wer:.1f} / {boundary_f:.1f} / {clusters}".format
    return ["WER / boundary F / words", *names], [
        [step, *(cell(**runs[keys[step, name]]) for name in names)] for step in steps
    ]


def embedders(corpora: Path, out: Path) -> Table:
    names, plain = ("digits", "an4-digits"), {"first_embedder": None, "training": None}
    kinds: dict[str, dict[str, Any]] = {
        "ConvEncoder": {},
        "Eigenmap": plain | {"embedder": "Eigenmap", "noise": 0.1},
        "Downsample": plain
        | {"embedder": "Downsample", "rounds": 1, "lexicon.variance": 0.015, "normalisation.deltas": 0},
    }
    jobs = {
        (f"{kind} {name}", seed): ("neural", corpora / name, own | {"seed": seed, "chains": 1, "lattice.step": 0.04})
        for name in names
        for kind, own in kinds.items()
        for seed in SEEDS
    }
    runs = train_all(jobs, out)
    return ["WER", *names], [[kind, *(over_seeds(runs, f"{kind} {name}", "wer") for name in names)] for kind in kinds]


if __name__ == "__main__":
    show_chosen_table(__doc__, {"accuracy": accuracy, "stages": stages, "embedders": embedders})
