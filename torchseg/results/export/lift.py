"""The named words as a dictionary in LIFT 0.13, with clips, for FieldWorks and WeSay."""

import hashlib
import re
import unicodedata
import uuid
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import soundfile

from torchseg import __version__
from torchseg._support.files import replacing
from torchseg._support.text import canonical
from torchseg.corpus import Utterance
from torchseg.errors import require
from torchseg.results.export.annotations import printable
from torchseg.segmentation import Segment, Segmentation

UNLISTED_LANGUAGE = "qaa"  # the first of the codes for private use
_CLIPS_PER_ENTRY = 3
_NAMESPACE = uuid.UUID("6f0c1d5e-8a43-4b7e-9d21-53c7e4a9b0f6")
_TAG = re.compile(
    r"(?P<language>[a-z]{2,3})(?P<script>-(?!zxxx)[a-z]{4})?(?P<region>-[a-z]{2}|-\d{3})?"
    r"(?P<variants>(?:-[a-z\d]{5,8}|-\d[a-z\d]{3})*)(?P<private>-x(?:-(?!audio\b)[a-z\d]{1,8})+)?",
    re.ASCII,
)


def write_lift(tokens: Segmentation, utterances: list[Utterance], out: Path, language: str) -> None:
    """Write an entry for each name in `tokens.cluster`, with clips of its highest-scoring tokens."""
    (written, spoken), by_id = writing_systems(language), {own.id: own for own in utterances}
    names = np.array([canonical(printable(name)) for name in tokens.cluster], object)
    tokens = Segmentation(tokens.utterance, tokens.start, tokens.end, names, tokens.score)
    words = {str(name): _chosen(tokens[rows], by_id) for name, rows in sorted(tokens.by_cluster().items())}
    clips = {token: out / "audio" / _file_name(token) for own in words.values() for token in own}
    for target in (path := out / "lexicon.lift", *clips.values()):
        require(not target.exists(), f"{target} exists, and may hold your edits; choose another --out")
    sources = {name: _source(by_id[name]) for name in dict.fromkeys(token.utterance for token in clips)}

    for token, target in clips.items():
        source = sources[token.utterance]
        samples = source.read(token.start, token.end, source.sample_rate).numpy()
        with replacing(target) as file:
            soundfile.write(file, samples.clip(-1, 1), source.sample_rate, "PCM_16", format="WAV")
    root = Element("lift", version="0.13", producer=f"torchseg {__version__}")
    for name, own in words.items():
        guid = str(uuid.uuid5(_NAMESPACE, f"{written} {name}"))  # stable, so that a second import finds the same entry
        entry = SubElement(root, "entry", id=f"{name}_{guid}", guid=guid)
        # Both programs look for a bare file name in `audio`. WeSay keeps its recordings in the audio writing system.
        _forms(entry, "lexical-unit", {written: name, spoken: clips[own[0]].name})
        for token in own:
            media = SubElement(SubElement(entry, "pronunciation"), "media", href=clips[token].name)
            place = f"{by_id[token.utterance].speaker}: {token.utterance}, {token.start:.2f} to {token.end:.2f} s"
            _forms(media, "label", {"en": printable(place)})
    indent(root)
    with replacing(path) as file:
        file.write(tostring(root, "utf-8", xml_declaration=True) + b"\n")


def writing_systems(language: str) -> tuple[str, str]:
    """Return the language tag in its standard letter case, and the tag of that language's audio writing system."""
    tag = _TAG.fullmatch(language.lower())
    require(tag, f"--language: '{language}' is not the tag of a written language, such as mdw, sr-Latn or qaa-x-mine")
    assert tag
    code, script, region, variants, private = tag.groups("")
    unspelled = re.sub(r"-(etic|emic)\b", "", private) or "-x"
    return code + script.title() + region.upper() + variants + private, f"{code}-Zxxx{region.upper()}{unspelled}-audio"


def _chosen(tokens: Segmentation, utterances: dict[str, Utterance]) -> list[Segment]:
    """Choose the tokens for clips: by score, then preferring a new speaker, then by nearness to the median duration."""
    durations, ranks, seen = tokens.end - tokens.start, {}, Counter[str]()
    scores = np.zeros(len(tokens)) if tokens.score is None else tokens.score
    order = np.lexsort((np.abs(durations - np.median(durations)), -scores))
    for token, score in zip(tokens[order], scores[order], strict=True):
        speaker = utterances[token.utterance].speaker
        ranks[token] = -score, seen[speaker]
        seen[speaker] += 1
    return sorted(ranks, key=ranks.__getitem__)[:_CLIPS_PER_ENTRY]


def _file_name(token: Segment) -> str:
    """Return a portable file name that is unique to the clip, since FieldWorks copies all clips into one folder."""
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", str(token.cluster)).lower())[:20]
    return f"{letters or 'word'}-{hashlib.sha256(repr(tuple(token)).encode()).hexdigest()[:10]}.wav"


def _source(utterance: Utterance) -> Utterance:
    advice = "put it back, or correct its path in utterances.tsv"
    require(utterance.path.is_file(), f"{utterance.path} has moved, and the clips are cut from it; {advice}")
    found = utterance.probed()
    unchanged = abs(found.file_duration - utterance.file_duration) < 0.1
    require(unchanged, f"{utterance.path} is not as long as the recording that was segmented; {advice}")
    return found


def _forms(parent: Element, tag: str, texts: dict[str, str]) -> None:
    node = SubElement(parent, tag)
    for language, text in texts.items():
        SubElement(SubElement(node, "form", lang=language), "text").text = text
