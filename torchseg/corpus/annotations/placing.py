"""Assigning each word of an annotation file to its utterance, with times from the start of the audio file."""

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
_SLACK_SECONDS = 0.1  # how far a word may extend beyond its utterance
_MIN_FIT_MARGIN = 0.02  # one time origin is preferred if it fits a share of the words that is larger by this much


def placed(
    words: Segmentation, owners: Sequence[str], utterances: list[Utterance], source: object, keep_others: bool = False
) -> Segmentation:
    """Return the words with utterance ids, and with times from the start of the audio file.

    A word listed under a recording's name goes to the utterance that holds its midpoint. Words whose name matches no
    audio are dropped, unless `keep_others` is set.
    """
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
    """Keep the utterances that match a word's speaker and channel, ignoring either if no utterance matches it.

    An owner such as "A" or "B" is tried as a channel too.
    """
    stated = re.fullmatch(r"(?:(.*), )?channel (\d+)", owner)
    speaker, channel = (stated[1], stated[2]) if stated else (owner, owner * owner.isalpha())
    holders = [own for own in holders if own.speaker == speaker] or holders
    return [own for own in holders if own.channel is not None and own.channel == channel_number(channel)] or holders


def _within(times: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    return (times[:, 0] >= bounds[:, 0] - _SLACK_SECONDS) & (times[:, -1] <= bounds[:, 1] + _SLACK_SECONDS)


def _counts_from_utterances(times: np.ndarray, bounds: np.ndarray, source: object) -> bool:
    """Whether the (word, 2) times count from the start of their utterances, rather than from that of the file.

    Only utterances that start after 0 can tell the two apart.
    """
    if not (late := bounds[:, 0] > 0).any():
        return False
    by_file, by_utterance = (_within(own, bounds)[late].mean() for own in (times, times + bounds[:, :1]))
    if abs(by_file - by_utterance) < _MIN_FIT_MARGIN and by_file > 0.5:
        log.warning("%s: its times may count from the start of the file or of the utterance; taking the file's", source)
    return bool(by_utterance >= by_file + _MIN_FIT_MARGIN)
