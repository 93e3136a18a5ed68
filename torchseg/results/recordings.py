"""Checking that the recordings are still those that were segmented."""

import logging

from torchseg._support.files import content_digest
from torchseg._support.text import counted, some_of
from torchseg.corpus import Utterance, audio
from torchseg.errors import require

log = logging.getLogger(__name__)
_ADVICE = "put it back, or correct its path in utterances.tsv"
_SLACK_SECONDS = 0.1  # decoders differ in the padding that they keep


def digest_of(utterance: Utterance) -> str:
    """The prefix keeps a spreadsheet from taking it for a number."""
    return f"sha1:{content_digest(utterance.path)[:16]}"


def as_segmented(utterances: list[Utterance], needed: bool) -> list[Utterance]:
    """A recording of another length is an error, since the times would be wrong.

    If the sound is `needed`, so is one that has moved, and the result is the utterances ready to be read.
    """
    moved, changed = list[str](), list[str]()
    for own in {utterance.path: utterance for utterance in utterances}.values():
        if not own.path.is_file():
            require(not needed, f"{own.path} has moved, and the clips are cut from it; {_ADVICE}")
            moved.append(str(own.path))
        elif own.digest != digest_of(own):
            length = (source := audio.probe(own.path)).samples / source.rate
            problem = f"{own.path} is not as long as the recording that was segmented, so it has been edited"
            require(abs(length - own.file_duration) < _SLACK_SECONDS, f"{problem}; {_ADVICE}")
            changed += [str(own.path)] * bool(own.digest)
    if moved:
        message = "Cannot find %s, so any links will be broken; correct the paths in utterances.tsv: %s"
        log.warning(message, counted(len(moved), "recording"), some_of(moved))
    if changed:
        message = (
            "%s changed after segmenting, though not in length; if the sound was edited, the times may be wrong: %s"
        )
        log.warning(message, counted(len(changed), "recording"), some_of(changed))
    return [own.probed() for own in utterances] if needed else utterances
