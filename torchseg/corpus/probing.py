"""Checking the files of a corpus. That takes a full decoding in some formats, so the outcome can be kept."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from torchseg._support.spreading import spread
from torchseg.corpus.channels import each_channel
from torchseg.corpus.utterance import Utterance
from torchseg.errors import AudioError

# An utterance or its channels, with what the file says of them; or else why it cannot be read.
Outcome = list[Utterance] | str
# Gives what the function returns, or what it returned for the same inputs before.
Remember = Callable[[object, Callable[[], dict[str, Any]]], dict[str, Any]]


def probe_all(listed: list[Utterance], by_channel: bool, remember: Remember | None = None) -> list[Outcome]:
    probe = partial(_probed, by_channel)
    if remember is None:
        return spread(probe, listed)
    inputs = _probed, by_channel, repr([(own, _version(own.path)) for own in listed])
    saved = remember(inputs, lambda: {"outcomes": json.dumps(spread(probe, listed), default=_plain)})
    # A file may have failed for a moment only, as on a network drive, so failures are tried again.
    return [
        probe([utterance])[0] if isinstance(found, str) else [Utterance(**own, path=utterance.path) for own in found]
        for utterance, found in zip(listed, json.loads(saved["outcomes"]), strict=True)
    ]


def _probed(by_channel: bool, utterances: list[Utterance]) -> list[Outcome]:
    outcomes = list[Outcome]()
    for utterance in utterances:
        try:
            outcomes.append(each_channel(utterance.probed()) if by_channel else [utterance.probed()])
        except AudioError as error:
            outcomes.append(str(error))
    return outcomes


def _version(path: Path) -> tuple[int, ...] | None:
    """It changes whenever the file is written or replaced."""
    with suppress(OSError):  # probing reports it
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


def _plain(utterance: Utterance) -> dict[str, Any]:
    return {key: value for key, value in vars(utterance).items() if key != "path"}
