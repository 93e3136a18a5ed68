"""Scoring a file of segments."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg.corpus.alignments import match_names, read_alignments, read_classes, read_transcripts
from torchseg.errors import require
from torchseg.metrics.scores import Scorer
from torchseg.metrics.transcripts import TranscriptScorer
from torchseg.metrics.zerospeech import zerospeech_scores
from torchseg.segmentation import Segmentation
from torchseg.text import read_table, whole

log = logging.getLogger(__name__)


def evaluate(
    segments: Path, alignments: Path | None, transcripts: Path | None, phones: Path | None, tier: str | None
) -> dict[str, float]:
    """Words of utterances without segments count as missed; segments of utterances without words are ignored."""
    require(bool(alignments) != bool(transcripts), "give either --alignments or --transcripts")
    require(alignments or not phones, "--phones needs --alignments too")
    is_class_file = segments.suffix.lower() in (".class", ".classes")
    tokens = read_classes(segments) if is_class_file else Segmentation.read(segments)
    if transcripts:
        texts = read_transcripts(transcripts)
        return TranscriptScorer(texts)(_renamed(tokens, texts, transcripts))
    assert alignments
    words = read_alignments(alignments, tier)
    tokens = _renamed(tokens, words.utterance, alignments)
    confidence = _confidence(segments.with_name("lexicon.tsv")) if segments.name == "segments.tsv" else None
    phonetic = zerospeech_scores(tokens, words, read_alignments(phones, tier="phones")) if phones else {}
    return Scorer(words)(tokens, confidence) | phonetic


def _confidence(lexicon: Path) -> dict[int | str, float] | None:
    """By cluster, if there is such a table and it has that column."""
    rows = list(read_table(lexicon, ["cluster"])) if lexicon.is_file() else []
    if not rows or "confidence" not in rows[0][1]:
        return None
    confidence: dict[int | str, float] = {}
    for place, row in rows:
        cluster, value = whole(row["cluster"]), row["confidence"].replace(",", ".")
        require(re.fullmatch(r"0?\.\d+|[01](\.0*)?", value), f"{place}: the confidence '{value}' is not from 0 to 1")
        confidence[int(cluster) if cluster.isdecimal() else cluster] = float(value)
    return confidence


def _renamed(tokens: Segmentation, names: Iterable[str], source: Path) -> Segmentation:
    """The tokens of the named utterances, under those names."""
    if len(tokens) == 0:
        return tokens
    names = dict.fromkeys(names)
    theirs = {utterance: name for name, utterance in match_names(names, tokens.utterance, source).items()}
    if missing := len(names) - len(theirs):
        log.warning("%d utterance(s) of %s have no segments; their words count as missed", missing, source)
    tokens = tokens[np.array([name in theirs for name in tokens.utterance])]
    return replace(tokens, utterance=np.array([theirs[name] for name in tokens.utterance], object))
