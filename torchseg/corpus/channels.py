"""Channels as manifests name them."""

from contextlib import suppress
from dataclasses import replace

from torchseg._support.text import whole
from torchseg.corpus import audio
from torchseg.corpus.utterance import Utterance
from torchseg.errors import AudioError

_SIDES = {"a": 0, "l": 0, "left": 0, "b": 1, "r": 1, "right": 1}


def channel_number(text: str) -> int | None:
    text = whole(text)
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 4 else _SIDES.get(text.lower())


def counted_from_zero(utterances: list[Utterance]) -> list[Utterance]:
    """Make the channel numbers count from 0.

    They are taken to count from 1 only if none is 0, and one of them would otherwise be too high for its file.
    """
    named = {(utterance.path, utterance.channel) for utterance in utterances if utterance.channel is not None}
    for path, channel in named if all(channel for _, channel in named) else ():
        with suppress(AudioError):
            if channel == audio.probe(path).channels:
                return [replace(own, channel=own.channel - 1) if own.channel else own for own in utterances]
    return utterances


def each_channel(utterance: Utterance) -> list[Utterance]:
    """Split an utterance into one for each channel of its file, each with its own speaker."""
    if utterance.channel is not None or utterance.channels == 1:
        return [utterance]
    return [
        replace(utterance, id=f"{utterance.id}-ch{number}", speaker=f"{utterance.speaker}-ch{number}", channel=number)
        for number in range(utterance.channels)
    ]
