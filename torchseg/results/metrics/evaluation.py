"""Scoring a file of segments."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg._support.table import read_table
from torchseg._support.text import counted, whole
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.alignments import read_alignments, read_classes, read_transcripts, read_words
from torchseg.corpus.annotations.examples import read_named_tokens
from torchseg.corpus.annotations.names import match_names
from torchseg.errors import require
from torchseg.results.export.tables import read_utterances
from torchseg.results.metrics.scores import Scorer
from torchseg.results.metrics.transcripts import TranscriptScorer
from torchseg.results.metrics.zerospeech import zerospeech_scores
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)


def evaluate(
    segments: Path, alignments: Path | None, transcripts: Path | None, phones: Path | None, tier: str | None
) -> dict[str, float]:
    """Words of utterances without segments count as missed; segments of utterances without words are ignored."""
    require(bool(alignments) != bool(transcripts), "give either --alignments or --transcripts")
    require(alignments or not phones, "--phones needs --alignments too")
    if segments.is_dir():
        require((segments / "segments.tsv").is_file(), f"{segments} holds no segments.tsv; is the run finished?")
        segments /= "segments.tsv"
    is_class_file = segments.suffix.lower() in (".class", ".classes")
    tokens = read_classes(segments) if is_class_file else Segmentation.read(segments)
    if transcripts:
        texts = read_transcripts(transcripts)
        excluded = _utterances_with_examples(segments, texts, tokens, transcripts)
        scorer = TranscriptScorer({name: words for name, words in texts.items() if name not in excluded})
        return scorer(_renamed(tokens, texts, transcripts).without(excluded))
    assert alignments
    utterances = _utterances_beside(segments, tokens)

    def read(path: Path, tier: str | None) -> Segmentation:
        return read_words(path, tier, utterances, keep_others=True) if utterances else read_alignments(path, tier)

    words = read(alignments, tier)
    excluded = _utterances_with_examples(segments, words.utterance, tokens, alignments)
    tokens, words = _renamed(tokens, words.utterance, alignments).without(excluded), words.without(excluded)
    _check_clocks(tokens, words, alignments)
    confidence = _confidence(segments.with_name("lexicon.tsv")) if segments.name == "segments.tsv" else None
    phonetic = zerospeech_scores(tokens, words, read(phones, "phones")) if phones else {}
    return Scorer(words)(tokens, confidence) | phonetic


def _utterances_with_examples(segments: Path, names: Iterable[str], tokens: Segmentation, source: Path) -> set[str]:
    """Return the reference's names for the utterances that held examples in the run that made the segments."""
    if not ((table := segments.with_name("examples.tsv")).is_file() and segments.with_name("run.json").is_file()):
        return set()
    ids, names = {token.utterance for token in read_named_tokens(table)}, set(names)
    excluded = {name for name, own in match_names(names, tokens.utterance, source).items() if own in ids}
    require(excluded != names, f"all the utterances in {source} held examples for this run, so none can be scored")
    log.info("Leaving out %s that held examples", counted(len(excluded), "utterance"))
    return excluded


def _utterances_beside(segments: Path, tokens: Segmentation) -> list[Utterance]:
    """Read the utterances.tsv beside the segments, if it lists all their utterances.

    It is needed to place words that are given by recording or channel, or timed from the utterance's start.
    """
    table = segments.with_name("utterances.tsv")
    utterances = read_utterances(table) if table.is_file() else []
    return utterances if set(tokens.utterance) <= {utterance.id for utterance in utterances} else []


def _check_clocks(tokens: Segmentation, words: Segmentation, source: Path) -> None:
    """Refuse a reference whose words lie wholly before or after the tokens in most utterances."""
    spoken, apart = words.by_utterance(), []
    for name, own in tokens.by_utterance().items():
        apart.append(own[0].start >= max(word.end for word in spoken[name]) or own[-1].end <= spoken[name][0].start)
    advice = "keep utterances.tsv beside the segments, or give seconds from the file's start"
    require(
        sum(apart) <= len(apart) / 2, f"{source}: its words and the segments seem to have different clocks; {advice}"
    )


def _confidence(lexicon: Path) -> dict[int | str, float] | None:
    """Read each cluster's confidence from lexicon.tsv. Return None if the file or that column is missing."""
    rows = read_table(lexicon, ["cluster"]) if lexicon.is_file() else []
    if not rows or "confidence" not in rows[0][1]:
        return None
    confidence: dict[int | str, float] = {}
    for place, row in rows:
        cluster, value = whole(row["cluster"]), row["confidence"].replace(",", ".")
        require(re.fullmatch(r"0?\.\d+|[01](\.0*)?", value), f"{place}: the confidence '{value}' is not from 0 to 1")
        confidence[int(cluster) if cluster.isdecimal() else cluster] = float(value)
    return confidence


def _renamed(tokens: Segmentation, names: Iterable[str], source: Path) -> Segmentation:
    """Keep the tokens of the utterances that the reference names, and give them the reference's names."""
    if len(tokens) == 0:
        return tokens
    names = dict.fromkeys(names)
    theirs = {utterance: name for name, utterance in match_names(names, tokens.utterance, source).items()}
    if missing := len(names) - len(theirs):
        log.warning("%s: the words of %s without segments count as missed", source, counted(missing, "utterance"))
    tokens = tokens[np.array([name in theirs for name in tokens.utterance])]
    return replace(tokens, utterance=np.array([theirs[name] for name in tokens.utterance], object))
