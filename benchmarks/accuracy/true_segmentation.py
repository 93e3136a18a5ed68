"""Whether `paper-constrained` fails by its search or by its model: the true words, scored beside those found.

The true words are used only after training.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.corpora import words_of
from benchmarks.accuracy.paper import quick_run
from torchseg import Segmentation
from torchseg._support.table import markdown_table
from torchseg.embedders.encoding import embed, log_lengths, on_sphere
from torchseg.lattice import Lattice
from torchseg.results.metrics import Scorer
from torchseg.runner.applying import FinishedRun
from torchseg.sampler import Chain, GibbsSampler, paths
from torchseg.spans import Spans

LENGTH_WEIGHTS = {0: (), 1: ("--length_weight=1",)}


def nearest_path(lattice: Lattice, tokens: Spans) -> tuple[np.ndarray, np.ndarray]:
    """The lattice's path that overlaps these tokens best, and the token under the middle of each of its spans."""
    spans = lattice.spans(np.arange(len(lattice)))
    under = (np.searchsorted(tokens.start, (spans.start + spans.end) // 2, "right") - 1).clip(0)
    own = tokens[under]
    weights = -1.0 * (abs(spans.start - own.start) + abs(spans.end - own.end))
    edges, found = lattice.first_node, []
    for first, stop, rows in zip(edges[:-1], edges[1:], lattice.stretches, strict=True):
        found.append(paths.sample_path(lattice.graph, first, stop - 1, weights[slice(*rows)], np.inf, np.zeros(stop)))
    return (path := np.concatenate(found)), under[path]


def states(folder: Path, words: Segmentation) -> Iterator[tuple[str, float, Segmentation]]:
    """A name, the log density per frame, and the tokens."""
    run = FinishedRun(folder, trust=False)
    speech, rounds = run.speech, run.stages["rounds"]
    lattice = run.recipe.lattice.build(speech)
    vectors = embed(rounds.embedder, speech.frames, lattice.spans(np.arange(len(lattice))))
    lattice = replace(lattice, evidence=run.recipe.length_weight * log_lengths(vectors).numpy())
    vectors = on_sphere(vectors, rounds.noise, 0)

    def sampled(start: Segmentation, sweeps: int) -> tuple[float, Segmentation]:
        """After 25 sweeps over the clusters, and so many over the boundaries too."""
        start = start[np.argsort(speech.spans(start).start)]
        tokens, under = nearest_path(lattice, speech.spans(start))
        clusters, scores = np.unique(start.cluster, return_inverse=True)[1][under], np.zeros(len(tokens), np.float32)
        chain = Chain(lattice, vectors, deepcopy(rounds.lexicon), np.random.default_rng(0), tokens, clusters, scores)
        sampler = GibbsSampler(25, initial_inverse_temperature=1)
        for _ in range(25 + sweeps):
            sampler.sweep(chain)
        densities = chain.lexicon(vectors[chain.tokens]).numpy() + lattice.evidence[chain.tokens]
        return float(np.average(densities, weights=lattice.spans(chain.tokens).lengths)), chain.segmentation(speech)

    yield "found", *sampled(rounds.tokens, 25)
    yield "true", *sampled(words, 0)
    yield "sampled on from the true ones", *sampled(words, 25)


def true_segmentation(bench: Bench) -> str:
    words, rows = words_of(digits := bench.corpus("digits")), []
    results = bench.train(quick_run(digits, *flags) for flags in LENGTH_WEIGHTS.values())
    for weight, result in zip(LENGTH_WEIGHTS, results, strict=True):
        for name, density, tokens in states(result.folder, words):
            scores = Scorer(words)(tokens)
            rows.append((weight, name, f"{density:.2f}", scores["wer"], scores["boundary_f"]))
    return markdown_table(["`length_weight`", "Boundaries", "Log density per frame", "WER", "Boundary F"], rows)
