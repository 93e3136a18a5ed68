"""Scoring a run as it goes. Only observers hold the scorer, so it cannot affect the result."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from torchseg._support import files
from torchseg._support.text import counted
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_transcripts, read_words
from torchseg.corpus.annotations.examples import Examples
from torchseg.corpus.annotations.names import match_names, warn_of_unmatched
from torchseg.results.metrics import Scorer, TranscriptScorer
from torchseg.results.metrics.held_out import outside, time_of_examples
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.settings.recipe import Data
from torchseg.segmentation import UNCLUSTERED, Segmentation
from torchseg.stages.reporting import History, StageResult

log = logging.getLogger(__name__)
HEADLINES = {"wer": "WER", "purity": "purity", "boundary_f": "boundary F", "token_f": "token F"}
HEADLINES |= {"lexicon_f": "lexicon F", "entries": "entries"}
Reference = Segmentation | dict[str, list[str]] | None  # word times, or each utterance's words


def read_reference(data: Data, corpus: Corpus) -> Reference:
    if data.words:
        return read_words(data.words, data.tier, corpus.utterances)
    if not data.transcripts:
        return None
    transcripts = read_transcripts(data.transcripts)
    names = match_names(transcripts, corpus.by_id(), data.transcripts)
    warn_of_unmatched(set(transcripts) - set(names), data.transcripts)
    return {utterance: transcripts[name] for name, utterance in names.items()}


def scorer_of(reference: Reference, corpus: Corpus, examples: Examples) -> Scorer | TranscriptScorer | None:
    """Return a scorer for the speech without examples, if the reference covers any."""
    if isinstance(reference, Segmentation):
        if len(outside(reference, time := time_of_examples(examples.everything, corpus.utterances))):
            return Scorer(reference, left_out=time)
    elif reference is not None:
        left_out = examples.utterances
        if (
            any((texts := {name: own for name, own in reference.items() if name not in left_out}).values())
            or not examples
        ):
            return TranscriptScorer(texts)
    if reference is not None:
        log.warning("Every utterance of the reference holds examples, so nothing is scored")
    return None


def scores_of(
    scorer: Scorer | TranscriptScorer | None, tokens: Segmentation, confidence: np.ndarray | None = None
) -> dict[str, float]:
    """Return the scores that the reference allows. Unclustered tokens get only boundary F, token F and coverage."""
    if not isinstance(scorer, Scorer):
        return scorer(tokens) if scorer and is_clustered(tokens) else {}
    scores = scorer(tokens, None if confidence is None else dict(enumerate(confidence.tolist())))
    return scores if is_clustered(tokens) else {name: scores[name] for name in ("boundary_f", "token_f", "coverage")}


def is_clustered(tokens: Segmentation) -> bool:
    return bool((tokens.cluster != UNCLUSTERED).any())


def mean_and_spread(values: list[float], digits: int = 1) -> str:
    return f"{np.mean(values):.{digits}f}" + (f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else "")


def describe(chains: list[dict[str, float]]) -> str:
    values = {label: [chain[name] for chain in chains] for name, label in HEADLINES.items() if name in chains[0]}
    return ", ".join(f"{label} {mean_and_spread(own, int(label != 'entries'))}" for label, own in values.items())


def describe_stuck(stage: StageResult, chain: int) -> str:
    own, best = (stage.histories[index][-1]["log_probability"] for index in (chain, stage.best_chain))
    return f"chain {chain} is stuck, with a log density of {own:.2f} per frame where the best chain has {best:.2f}"


class Metrics(Callback):
    """Prints a line for each stage, and gathers `metrics.json`."""

    def __init__(self, scorer: Scorer | TranscriptScorer | None, seconds: dict[str, float]) -> None:
        self.scorer, self.seconds, self.rounds = scorer, dict(seconds), list[dict[str, Any]]()
        self.curves: dict[str, list[History]] = {}

    def score(self, segmentation: Segmentation, confidence: np.ndarray | None = None) -> dict[str, float]:
        counts = {"tokens": len(segmentation), "clusters": len(np.unique(segmentation.cluster))}
        return scores_of(self.scorer, segmentation, confidence) | counts

    def on_stage_end(self, stage: StageResult) -> None:
        ends = zip(stage.segmentations, stage.histories, strict=True)
        chains = [self.score(found) | history[-1] for found, history in ends]
        self.curves[stage.name] = stage.histories
        columns = {name: [chain[name] for chain in chains] for name in chains[0]}
        mean = {name: float(np.mean(values)) for name, values in columns.items()}
        std = {name: float(np.std(values, ddof=min(1, len(values) - 1))) for name, values in columns.items()}
        summary = {"name": stage.name, "collapsed": stage.collapsed, "best_chain": stage.best_chain}
        self.rounds.append(summary | {"mean": mean, "std": std, "chains": chains})
        if stage.agreement:
            self.rounds[-1]["agreement"] = stage.agreement._asdict()
        self.seconds = dict(Counter(self.seconds) + Counter(stage.seconds))
        counts = counted(round(mean["tokens"]), "token")
        if is_clustered(stage.segmentation):
            counts += f", {counted(round(mean['clusters']), 'cluster')} (90% in {mean['clusters_covering_90']:.0f})"
        log.info("%s: %s", stage.name.capitalize(), "; ".join(filter(None, [counts, describe(chains)])))
        if stage.agreement:
            log.info("%s: %s", stage.name.capitalize(), stage.agreement)
            for chain in stage.agreement.stuck:
                log.warning("%s: %s", stage.name.capitalize(), describe_stuck(stage, chain))
        if stage.collapsed:
            log.warning("%s collapsed into garbage clusters, and is not built upon", stage.name.capitalize())

    def write(self, path: Path, scores: dict[str, Any], corpus: Corpus) -> None:
        content = scores | {
            "rounds": self.rounds,
            "seconds": self.seconds,
            "skipped": corpus.skipped,
            "faults": corpus.faults,
        }
        files.write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
