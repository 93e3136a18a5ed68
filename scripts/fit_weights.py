"""Fit the weights of confidence or of distinctness again, and score them with one corpus left out at a time.

Each RUN is a finished run with --data.alignments and no examples. Runs with the same alignments are one corpus.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import yaml
from scipy.special import expit
from scipy.stats import mannwhitneyu

from torchseg import Segmentation, TorchsegError
from torchseg._support.files import write_text
from torchseg._support.logistic import logistic_weights
from torchseg._support.settings import read_weights
from torchseg._support.table import markdown_table
from torchseg.corpus.annotations.alignments import read_words
from torchseg.errors import require
from torchseg.results.confidence import Confidence, clusters
from torchseg.results.metrics import Scorer
from torchseg.runner.applying import FinishedRun
from torchseg.runner.settings.recipe import Data
from torchseg.runner.storage.folder import RunFolder
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries import StretchEdges
from torchseg.stages.frames import LearnedFrames
from torchseg.stages.hmm import FrequentWords, distinctness
from torchseg.stages.hmm.moves import Trainers, nearest_pairs
from torchseg.stages.hmm.observations import principal_basis
from torchseg.stages.hmm.search import seed_clusters
from torchseg.stages.hmm.words import in_order

PRIOR_DEVIATION = 10.0  # of each weight; it only keeps them finite where the classes can be separated
Rows = list[tuple[dict[str, float], bool]]  # the signs, by the names of their weights, and the true answer


def confidence_rows(analysis: Analysis, scorer: Scorer) -> Rows:
    """For each cluster of two tokens or more, whether it is a sound entry."""
    speech, spans = analysis.speech, analysis.speech.spans(tokens := analysis.segmentation)
    signs = clusters.signs_of(
        speech, spans, tokens.cluster, Confidence().space(speech, spans, analysis.embed)
    )._asdict()
    entries, recurring = scorer.entries(tokens), np.flatnonzero(np.bincount(tokens.cluster) > 1).tolist()
    return [({name: values[cluster] for name, values in signs.items()}, cluster in entries) for cluster in recurring]


def distinctness_rows(analysis: Analysis, scorer: Scorer) -> Rows:
    """For each pair of sound entries that a search of `FrequentWords` could merge, whether they are two words."""
    speech = analysis.speech
    stage, spans, rows = FrequentWords(), speech.spans(analysis.segmentation), {}
    count, settings = min(stage.max_words, len(spans) // stage.seeds.tokens), stage.lexicon_moves
    require(count > 1, "too few tokens for word models")
    torch.manual_seed(0)
    training = stage.begin(speech, principal_basis(speech, stage.hmm.features, standardise=True))
    for _ in stage.search(training, spans, seed_clusters(speech, spans, count, stage.seeds)):
        trainers = Trainers.of(training.trainer, settings)
        words, _ = trainers.retrained(training.words)
        entries = scorer.entries(speech.segmentation(*in_order(words)))
        measure = distinctness.Distinctness(trainers.adapted, words, settings.distinctness)
        costs = distinctness.distances(words, words)
        for a, b in nearest_pairs(costs, settings.partners):
            # A pair that lasts through several cycles counts once.
            pair = frozenset((len(words[own]), words[own].tokens.start.min()) for own in (a, b))
            if a in entries and b in entries and pair not in rows:
                signs = measure.quick_signs(words[a], words[b], costs[a, b], np.delete(costs[[a, b]], [a, b], 1))
                rows[pair] = signs | {"loss": measure.loss_sign(words[a], words[b])}, entries[a] != entries[b]
    return list(rows.values())


KINDS: dict[str, tuple[Path, Callable[[Analysis, Scorer], Rows]]] = {
    "confidence": (clusters.WEIGHTS_FILE, confidence_rows),
    "distinctness": (distinctness.WEIGHTS_FILE, distinctness_rows),
}


@dataclass(frozen=True)
class Sample:
    """The rows of one run."""

    corpus: Path  # the folder of its alignments
    features: str
    signs: np.ndarray  # (row, weight), with 1 for the bias
    truth: np.ndarray  # (row,)


def sample_of(folder: Path, kind: str, names: list[str]) -> Sample:
    run, data = FinishedRun(folder, trust=False), Data(**RunFolder(folder).config()["data"])
    require(data.words and not data.examples, f"{folder} must be trained with --data.alignments and no examples")
    embed = run.stages["rounds"].shared_embedder
    analysis = Analysis(run.speech, Segmentation.read(folder / "segments.tsv"), embed)
    for stage in run.stages.values():
        if isinstance(stage, LearnedFrames | StretchEdges):  # the others change neither frames nor stretches
            analysis = stage.transform(analysis)
    scorer = Scorer(read_words(data.words, data.tier, data.corpus().utterances))
    rows = KINDS[kind][1](analysis, scorer)
    require(rows, f"{folder} has no clusters to learn from")
    signs = np.array([[(signs | {"bias": 1.0})[name] for name in names] for signs, _ in rows])
    features = getattr(run.recipe.features, "model", None) or type(run.recipe.features).__name__
    return Sample(Path(data.words).parent, features, signs, np.array([truth for _, truth in rows]))


def fit(samples: list[Sample]) -> np.ndarray:
    signs, truth = np.concatenate([own.signs for own in samples]), np.concatenate([own.truth for own in samples])
    return logistic_weights(signs, truth, PRIOR_DEVIATION)


def quality(sample: Sample, weights: np.ndarray) -> str:
    """The area under the ROC curve, and the Brier score."""
    odds, truth = sample.signs @ weights, sample.truth
    pairs = truth.sum() * (~truth).sum()
    area = f"{mannwhitneyu(odds[truth], odds[~truth]).statistic / pairs:.3f}" if pairs else "none"
    return f"{area} / {np.square(expit(odds) - truth).mean():.3f}"


def likely(sample: Sample, weights: np.ndarray) -> str:
    """The cases with a probability of a half or more, how many of them should be true, and how many are."""
    chances = expit(sample.signs @ weights)
    chosen = chances >= 0.5
    return f"{chosen.sum()} / {chances[chosen].sum():.0f} / {sample.truth[chosen].sum()}"


def left_out_table(samples: list[Sample], shipped: np.ndarray) -> str:
    require(len({own.corpus for own in samples}) > 1, "give runs on two corpora or more, so that one can be left out")
    rows = []
    for own in samples:
        left_out = fit([other for other in samples if other.corpus != own.corpus])
        counts = len(own.truth), own.truth.sum()
        scores = quality(own, shipped), quality(own, left_out), likely(own, left_out)
        rows.append([own.corpus.name, own.features, *counts, *scores])
    header = ["Shipped", "Fitted on the other corpora", "By those: likely / expected / true"]
    return markdown_table(["Corpus", "Features", "Cases", "True", *header], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("runs", nargs="+", metavar="RUN", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the shipped weights by the fit on all the runs")
    options = parser.parse_args(arguments)
    file = KINDS[options.kind][0]
    shipped = read_weights(file)
    try:
        samples = [sample_of(folder, options.kind, list(shipped)) for folder in options.runs]
        print(left_out_table(samples, np.array(list(shipped.values()))), end="\n\n")
    except TorchsegError as error:
        sys.exit(f"fit_weights: {error}")
    fitted = dict(zip(shipped, fit(samples).round(3).tolist(), strict=True))
    rows = [["shipped", *shipped.values()], ["fitted on all", *fitted.values()]]
    print(markdown_table(["Weights", *shipped], rows))
    if options.write:
        corpora = ", ".join(dict.fromkeys(own.corpus.name for own in samples))
        heading = f"# A logistic regression, fitted on {corpora} by scripts/fit_weights.py.\n"
        write_text(file, heading + yaml.safe_dump(fitted, sort_keys=False))


if __name__ == "__main__":
    main()
