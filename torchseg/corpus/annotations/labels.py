"""Which labels of an annotation are words, and how they are written."""

import logging
import re
from collections.abc import Sequence

from torchseg._support.text import counted, some_of

log = logging.getLogger(__name__)
_NO_SPEECH = re.compile(
    r"|!?sil(_[bies])?|spn?|nsn|<[^<>]*>|\[[^\[\]]*\]|\{[^{}]*\}|\(+[^()]*\)+|\+\+.*\+\+|\*\w.*\*|x{3,}"
)
_STOPS = ",.;…。、\uff0c؛،।"
# These may be letters, such as glottal stops and clicks. They go only in a file whose words have kept stops too.
_OPENING, _CLOSING = '"“„«\u2039¿¡', '?!"”“»\u203a'


def is_no_speech(label: str) -> bool:
    """Pauses, and noises and comments, which every convention puts in some kind of brackets."""
    return bool(_NO_SPEECH.fullmatch(label.strip().lower()))


def without_punctuation(labels: Sequence[str], source: object) -> list[str]:
    """Words that were cut from sentences, as they would stand alone. A label without a letter or digit becomes ""."""
    bare = list(labels)
    if any(own.rstrip(_CLOSING).endswith(tuple(_STOPS)) for own in labels):
        bare = [own.lstrip(_OPENING).rstrip(_CLOSING + _STOPS) for own in labels]
        written = set(bare)
        bare = [own.lower() if own.istitle() and own.lower() in written else own for own in bare]
    bare = [own if any(map(str.isalnum, own)) else "" for own in bare]
    if changed := [f"'{first}'" for first, second in zip(labels, bare, strict=True) if first != second]:
        message = "%s: took the punctuation or the sentence's capital off %s: %s"
        log.warning(message, source, counted(len(changed), "label"), some_of(list(dict.fromkeys(changed))))
    return bare
