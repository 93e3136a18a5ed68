"""The sentence that each token is shown and played in."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchseg.corpus import Utterance
from torchseg.segmentation import Segment, Segmentation
from torchseg.spans import grouped

_MAX_SECONDS = 90.0  # a translation of more than this is of a whole text, and does not show where sentences end
_USUAL_SECONDS = 12.0  # speech without a text is cut into sentences of up to this length
_PAUSE_SECONDS = 0.5  # and at such pauses, unless its whole utterance is short enough
_MARGIN_SECONDS = 0.1
_SAME_SENTENCE = 0.8  # the share of their joint time for which a sentence and its own translation overlap


class Sentence(NamedTuple):
    utterance: str
    start: float
    end: float
    text: str  # the transcript, if there is one
    translation: str
    words: list[Segment]  # all the tokens within it
    tokens: list[Segment]  # those that are shown in it, since sentences may overlap


def sentences_around(
    tokens: Segmentation, utterances: Mapping[str, Utterance], transcripts: Segmentation, translations: Segmentation
) -> list[Sentence]:
    """Give each token one sentence: a transcribed one, or else a translated one, or else the speech between pauses."""
    transcribed, translated = transcripts.by_utterance(), translations.by_utterance()
    return [
        sentence
        for name, words in tokens.by_utterance().items()
        for sentence in _of_utterance(utterances[name], words, transcribed.get(name, []), translated.get(name, []))
    ]


def _of_utterance(
    utterance: Utterance, words: list[Segment], transcribed: list[Segment], translated: list[Segment]
) -> list[Sentence]:
    words = sorted(words, key=lambda word: word.start + word.end)
    middles, translations = np.array([(word.start + word.end) / 2 for word in words]), Segmentation.of(translated)
    untranscribed = [own._replace(cluster="") for own in translated if own.end - own.start <= _MAX_SECONDS]
    # Later ones take tokens from earlier ones: transcripts from translations, and short sentences from long ones.
    given = sorted([*untranscribed, *transcribed], key=lambda own: (bool(own.cluster), own.start - own.end))
    holders, found = np.full(len(words), -1), []
    places = [slice(*np.searchsorted(middles, [own.start, own.end])) for own in given]
    for number, place in enumerate(places):
        holders[place] = number

    def add(start: float, end: float, text: str, within: list[Segment], own: list[Segment]) -> None:
        translation = _translation(start, end, translations)
        start, end = max(min(start, own[0].start), utterance.start), min(max(end, own[-1].end), utterance.end)
        found.append(Sentence(utterance.id, start, end, text, translation, within, own))

    for number, rows in grouped(holders).items():
        if number >= 0:
            _, start, end, text = given[number]
            add(start, end, str(text), words[places[number]], [words[row] for row in rows])
            continue
        pause = _PAUSE_SECONDS if utterance.duration > _USUAL_SECONDS else np.inf
        for adjacent in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            for own in _between_pauses([words[row] for row in adjacent], pause):
                add(own[0].start - _MARGIN_SECONDS, own[-1].end + _MARGIN_SECONDS, "", own, own)
    return sorted(found)


def _between_pauses(words: list[Segment], pause: float) -> Iterator[list[Segment]]:
    cuts = [at for at, (last, word) in enumerate(pairwise(words), 1) if word.start - last.end >= pause]
    waiting = [words[first:stop] for first, stop in pairwise([0, *cuts, len(words)])]
    while waiting:
        if len(own := waiting.pop()) == 1 or own[-1].end - own[0].start <= _USUAL_SECONDS:
            yield own
        else:  # at the longest pause, and of equal ones at that nearest the middle
            at = max(range(1, len(own)), key=lambda n: (round(own[n].start - own[n - 1].end, 2), min(n, len(own) - n)))
            waiting += [own[:at], own[at:]]


def _translation(start: float, end: float, translations: Segmentation) -> str:
    """The translation that has the sentence's times, or else all those that it mostly holds or lies within."""
    shared, lengths = np.minimum(end, translations.end) - np.maximum(start, translations.start), end - start
    others = translations.end - translations.start
    if (same := shared / (lengths + others - shared + 1e-9)).max(initial=0) > _SAME_SENTENCE:
        return " ".join(dict.fromkeys(translations.cluster[same == same.max()]))
    return " ".join(translations.cluster[2 * shared > np.minimum(lengths, others)])
