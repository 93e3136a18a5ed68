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
from torchseg.results.metrics.held_out import outside, time_of_examples
from torchseg.results.metrics.scores import Scorer
from torchseg.results.metrics.transcripts import TranscriptScorer
from torchseg.results.metrics.zerospeech import zerospeech_scores
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_ALL_EXAMPLES = "all its utterances held examples for this run, so none can be scored"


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
        excluded = set(_left_out(segments, texts, tokens, transcripts, []).utterance)
        require(excluded != set(texts), f"{transcripts}: {_ALL_EXAMPLES}")
        scorer = TranscriptScorer({name: words for name, words in texts.items() if name not in excluded})
        return scorer(_renamed(tokens, texts, transcripts).without(excluded))
    assert alignments
    utterances = _utterances_beside(segments, tokens)

    def read(path: Path, tier: str | None) -> Segmentation:
        return read_words(path, tier, utterances, keep_others=True) if utterances else read_alignments(path, tier)

    words = read(alignments, tier)
    left_out = _left_out(segments, words.utterance, tokens, alignments, utterances)
    tokens, words = outside(_renamed(tokens, words.utterance, alignments), left_out), outside(words, left_out)
    require(len(words), f"{alignments}: {_ALL_EXAMPLES}")
    tokens = tokens.without(set(tokens.utterance) - set(words.utterance))
    _check_clocks(tokens, words, alignments)
    confidence = _confidence(segments.with_name("lexicon.tsv")) if segments.name == "segments.tsv" else None
    phonetic = zerospeech_scores(tokens, words, read(phones, "phones")) if phones else {}
    return Scorer(words)(tokens, confidence) | phonetic


def _left_out(
    segments: Path, names: Iterable[str], tokens: Segmentation, source: Path, utterances: list[Utterance]
) -> Segmentation:
    """The time of the examples of the run that made the segments, under the reference's names."""
    if not ((table := segments.with_name("examples.tsv")).is_file() and segments.with_name("run.json").is_file()):
        return Segmentation.of([])
    time = time_of_examples(Segmentation.of(token[:4] for token in read_named_tokens(table)), utterances)
    theirs = {own: name for name, own in match_names(set(names), tokens.utterance, source).items()}
    time = Segmentation.of((theirs[span.utterance], *span[1:]) for span in time if span.utterance in theirs)
    log.info("Leaving out the examples, in %s", counted(len(set(time.utterance)), "utterance"))
    return time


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
