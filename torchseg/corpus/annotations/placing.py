"""Giving each word of a file to its utterance, on the clock of the audio file."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from torchseg._support.text import counted
from torchseg.corpus.annotations.names import match_recordings, warn_of_unmatched
from torchseg.corpus.channels import channel_number
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_SLACK = 0.1  # seconds by which a word may stick out of its utterance
_CLEAR = 0.02  # the share of the words that must fit one clock only


def placed(
    words: Segmentation, owners: Sequence[str], utterances: list[Utterance], source: object, keep_others: bool = False
) -> Segmentation:
    """Words of a whole recording go to the utterances that hold them. Names without audio go, unless `keep_others`."""
    matches, by_id = match_recordings(words.utterance, utterances, source), {own.id: own for own in utterances}
    if not keep_others:
        warn_of_unmatched(set(words.utterance) - set(matches), source)
    ids, rows, named, outside, doubtful = words.utterance.copy(), defaultdict(list), list[int](), list[int](), 0
    for row, name in enumerate(words.utterance):
        rows[name].append(row)
    for name, (is_own, found) in matches.items():
        if is_own:
            ids[rows[name]] = found[0]
            named += rows[name]
            continue
        first, last = np.array([(by_id[own].start, by_id[own].end) for own in found]).T
        for row in rows[name]:
            middle = (words.start[row] + words.end[row]) / 2
            holders = [by_id[found[index]] for index in np.flatnonzero((first <= middle) & (middle <= last))]
            if holders := _of_owner(holders, owners[row]):
                ids[row], doubtful = holders[0].id, doubtful + (len({own.speaker for own in holders}) > 1)
            else:
                outside.append(row)

    times = np.stack([words.start, words.end], 1)
    bounds = np.reshape([(by_id[own].start, by_id[own].end) for own in ids[named]], (-1, 2))
    if _counts_from_utterances(times[named], bounds, source):
        times[named] = (times[named] + bounds[:, :1]).round(6)
    kept = np.array([name in matches for name in words.utterance])
    kept[outside] = False
    astray = (~_within(times[named].mean(1, keepdims=True), bounds)).sum()
    advice = "give seconds from the start of the file, or of the utterance"
    require(astray < kept.sum() / 2, f"{source}: most words lie outside their audio; {advice}")
    if outside:
        log.warning("%s: left out %s outside the utterances", source, counted(len(outside), "word"))
    if doubtful:
        message = "%s: %s could be of several speakers; give each word's speaker, channel or utterance"
        log.warning(message, source, counted(doubtful, "word"))
    others = np.array([keep_others and name not in matches for name in words.utterance])
    return Segmentation(ids, times[:, 0], times[:, 1], words.cluster)[kept | others]


def _of_owner(holders: list[Utterance], owner: str) -> list[Utterance]:
    """Those that fit a word's speaker and channel, as far as any do. Speakers A and B are also channels."""
    stated = re.fullmatch(r"(?:(.*), )?channel (\d+)", owner)
    speaker, channel = (stated[1], stated[2]) if stated else (owner, owner * owner.isalpha())
    holders = [own for own in holders if own.speaker == speaker] or holders
    return [own for own in holders if own.channel is not None and own.channel == channel_number(channel)] or holders


def _within(times: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return (times[:, 0] >= bounds[:, 0] - _SLACK) & (times[:, -1] <= bounds[:, 1] + _SLACK)


def _counts_from_utterances(times: np.ndarray, bounds: np.ndarray, source: object) -> bool:
    """Judged by the (word, 2) times in utterances that begin within their file."""
    if not (late := bounds[:, 0] > 0).any():
        return False
    by_file, by_utterance = (_within(own, bounds)[late].mean() for own in (times, times + bounds[:, :1]))
    if abs(by_file - by_utterance) < _CLEAR and by_file > 0.5:
        log.warning("%s: its times may count from the start of the file or of the utterance; taking the file's", source)
    return bool(by_utterance >= by_file + _CLEAR)
