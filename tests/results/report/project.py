"""A made-up documentation project, laid out as in the guide."""

from types import SimpleNamespace

import numpy as np
from pympi import Eaf

from tests.helpers import sentences_of, write_audio
from torchseg import Segmentation

RATE = 16_000
SPANISH = {"zero": "cero", "one": "uno", "two": "dos", "three": "tres", "four": "cuatro", "five": "cinco"}
SPANISH |= {"six": "seis", "seven": "siete", "eight": "ocho", "nine": "nueve", "oh": "o"}


def record(path, name, utterances, words):
    """Join the utterances into one recording. Return its words and its sentences, under this name."""
    parts, moved, spoken = [], [], words.by_utterance()
    for utterance in utterances:
        offset = sum(map(len, parts)) / RATE
        moved += [word._replace(start=word.start + offset, end=word.end + offset) for word in spoken[utterance.id]]
        parts += [utterance.read(0, utterance.end, RATE).numpy(), np.zeros(RATE // 4)]
    write_audio(path, np.concatenate(parts))
    tiers = {"words": moved, "sentences": sentences_of(Segmentation.of(moved))}
    return SimpleNamespace(**{key: Segmentation.of((name, *own[1:]) for own in rows) for key, rows in tiers.items()})


def annotate(path, transcribed, translated):
    """Write an ELAN file with the text of some sentences, and the Spanish of others."""
    document = Eaf()
    for tier, sentences, text_of in [
        ("tx@A", transcribed, lambda text: f"{text.capitalize()}."),
        ("ft@A", translated, lambda text: " ".join(map(SPANISH.get, text.split()))),
    ]:
        document.add_tier(tier)
        for _, start, end, text in sentences:
            document.add_annotation(tier, round(1000 * start), round(1000 * end), text_of(text))
    path.parent.mkdir(parents=True, exist_ok=True)
    document.to_file(str(path))
