"""`large-vocab` for docs/results.md. CORPORA holds mboshi and an4, made by `torchseg prepare`."""

from pathlib import Path
from typing import Any

import numpy as np
from common import Table, extracted, show_chosen_table, train, train_all
from copies import files_of, joined, subset

from torchseg.lattice import Grid, Landmarks
from torchseg.results.metrics.scores import TOLERANCE_MS

MEASURES = {
    "boundary_f": "Boundary F",
    "token_f": "Token F",
    "coverage": "Coverage",
    "pair_precision": "Pair precision",
    "clusters": "Clusters",
}


def accuracy(corpora: Path, out: Path) -> Table:
    sets = {"mboshi": corpora / "mboshi", "an4": corpora / "an4"}
    sets["an4, one file per speaker"] = joined(corpora / "an4", out / "an4-joined")
    sets["mboshi, one 2-hour file"] = joined(corpora / "mboshi", out / "mboshi-joined", 7200)
    runs = {name: train("large-vocab", path, out / f"run-{path.name}") for name, path in sets.items()}
    columns = MEASURES | {"minutes": "Minutes", "peak_gb": "Peak GB"}
    return ["Corpus", *columns.values()], [[name, *(metrics[key] for key in columns)] for name, metrics in runs.items()]


def two_corpora(corpora: Path, out: Path) -> dict[str, Path]:
    sixth = subset(corpora / "mboshi", files_of(corpora / "mboshi")[::6], out / "mboshi-sixth")
    return {"mboshi, a sixth": sixth, "an4": corpora / "an4"}


def parts(corpora: Path, out: Path) -> Table:
    finite = {"lexicon": "BayesianGMM", "lexicon.max_clusters": 500}
    k_means = {
        "lexicon": "KMeans",
        "lexicon.max_clusters": 500,
        "sampler.viterbi": True,
        "sampler.duration_prior": None,
    }
    changes: dict[str, dict[str, Any]] = {
        "none": {},
        "a 40 ms grid for the candidates": {"lattice": "Grid", "lattice.step": 0.04},
        "no preference for dips": {"lattice.dip_weight": 0},
        "a finite GMM of 500 clusters": finite,
        "a bigram prior": {"sampler": "BigramSampler"},
        "k-means with 500 clusters": k_means
        | {"lattice.dip_weight": 11},  # its scores are 2 x variance times the GMM's
    }
    sets = two_corpora(corpora, out)
    jobs = {
        (name, change): ("large-vocab", path, own | {"refinement": None})
        for name, path in sets.items()
        for change, own in changes.items()
    }
    runs, columns = train_all(jobs, out), [key for key in MEASURES if key != "coverage"]
    rows = [[*key, *(m[column] for column in columns), m["seconds"]["sampling"]] for key, m in runs.items()]
    return ["Corpus", "Change", *map(MEASURES.__getitem__, columns), "Seconds sampling"], rows


def candidates(corpora: Path, out: Path) -> Table:
    rows: list[list[object]] = []
    for name, path in two_corpora(corpora, out).items():
        recipe, speech, words = extracted("large-vocab", path)
        spans, grid = speech.spans(words), len(Grid(0.08).build(speech))
        true = spans.start[1:][np.diff(speech.utterance_at(spans.start)) == 0]
        for kind, own in {"dips (`large-vocab`)": recipe.lattice, "dips and peaks of change": Landmarks(0.08)}.items():
            lattice = own.build(speech)
            after = np.searchsorted(lattice.nodes, true).clip(1, len(lattice.nodes) - 1)
            distance = np.minimum(abs(lattice.nodes[after] - true), abs(lattice.nodes[after - 1] - true))
            kept = 100 * float(np.mean(1000 * distance / speech.frame_rate <= TOLERANCE_MS))
            rows.append([name, kind, kept, len(lattice), round(grid / len(lattice))])
    return ["Corpus", "Candidates", "True boundaries kept (%)", "Spans", "Times fewer than a 20 ms grid"], rows


if __name__ == "__main__":
    show_chosen_table(__doc__, {"accuracy": accuracy, "parts": parts, "candidates": candidates})
