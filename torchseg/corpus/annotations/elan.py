"""Reading ELAN's files. The XML is read directly, since pympi refuses a file that lacks some optional attributes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from torchseg._support.text import number, read_bytes
from torchseg.corpus.annotations.links import main_link, time_origin
from torchseg.corpus.annotations.tiers import Tier
from torchseg.errors import TorchsegError, require

_UNIT_MS = {"milliseconds": 1.0, "PAL-frames": 40.0, "NTSC-frames": 1001 / 30}


class _Aligned(NamedTuple):
    start: str  # this and the next name time slots
    end: str
    label: str


class _Referring(NamedTuple):
    parent: str
    label: str
    previous: str


def read_elan(path: Path, recordings: dict[str, list[Path]] | None = None) -> tuple[list[Tier], Path | None]:
    """Read all tiers, and say which of the `recordings` the file links, if any; see `links.by_name`.

    An annotation without times takes its parent's if it is the only child, and otherwise NaN.
    """
    try:
        root = fromstring(read_bytes(path).lstrip())
        require(root.tag == "ANNOTATION_DOCUMENT", f"{path}: not an ELAN file, since it holds <{root.tag}>")
        link, audio = main_link(root.findall("HEADER/MEDIA_DESCRIPTOR"), path, recordings or {})
        return _tiers(root, _slots(root, 0 if link is None else time_origin(link, path), path)), audio
    except TorchsegError:
        raise
    except (ParseError, ValueError, LookupError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise TorchsegError(f"{path}: not an ELAN file, or cut off or damaged ({cause})") from error


def _slots(root: Element, origin: int, path: Path) -> dict[str, float]:
    """Seconds in the recording, or NaN for a slot without a time."""
    unit = next((own.get("TIME_UNITS") for own in root.findall("HEADER")), None) or "milliseconds"
    require(unit in _UNIT_MS, f"{path}: its times are in '{unit}'; save it again in ELAN")
    slots = {}
    for slot in root.iterfind("TIME_ORDER/TIME_SLOT"):
        time = number(text := slot.get("TIME_VALUE", ""))
        require(math.isfinite(time) or not text, f"{path}: '{text}' is not a time")
        slots[slot.attrib["TIME_SLOT_ID"]] = (time * _UNIT_MS[unit] + origin) / 1000
    return slots


def _annotations(tier: Element) -> tuple[dict[str, _Aligned], dict[str, _Referring]]:
    aligned, referring = dict[str, _Aligned](), dict[str, _Referring]()
    for own in tier.iterfind("ANNOTATION/*"):
        name, label = own.attrib["ANNOTATION_ID"], own.findtext("ANNOTATION_VALUE") or ""
        if own.tag == "ALIGNABLE_ANNOTATION":
            aligned[name] = _Aligned(own.attrib["TIME_SLOT_REF1"], own.attrib["TIME_SLOT_REF2"], label)
        else:
            referring[name] = _Referring(own.attrib["ANNOTATION_REF"], label, own.get("PREVIOUS_ANNOTATION", ""))
    return aligned, referring


def _tiers(root: Element, slots: dict[str, float]) -> list[Tier]:
    content = {tier: _annotations(tier) for tier in root.iterfind("TIER")}
    times, parents = dict[str, tuple[float, float]](), dict[str, str]()
    for aligned, referring in content.values():
        times |= {name: (slots[own.start], slots[own.end]) for name, own in aligned.items()}
        children = Counter(own.parent for own in referring.values())
        parents |= {name: own.parent for name, own in referring.items() if children[own.parent] == 1}

    def times_of(name: str) -> tuple[float, float]:
        for _ in content:
            name = parents.get(name, name)
        return times.get(name, (math.nan, math.nan))

    tiers = []
    for tier, (aligned, referring) in content.items():
        labels = {name: own.label for name, own in aligned.items()} | {
            name: own.label for name, own in referring.items()
        }
        intervals = [(*times_of(name), label) for name, label in labels.items()]
        runs = [(slots[start], slots[end], text) for start, end, text in _between_times(aligned, slots)]
        runs += [(*times_of(parent), text) for parent, text in _by_parent(referring).items()]
        tiers.append(Tier(tier.attrib["TIER_ID"], intervals, tier.get("PARTICIPANT", ""), tuple(runs)))
    return tiers


def _between_times(aligned: dict[str, _Aligned], slots: dict[str, float]) -> Iterator[tuple[str, str, str]]:
    """Join the annotations that share slots without a time. Yields the first slot, the last and the text."""
    following = {start: (end, label) for start, end, label in aligned.values() if math.isnan(slots[start])}
    for start, end, label in aligned.values():
        if math.isnan(slots[end]) and not math.isnan(slots[start]):
            labels = [label]
            while end in following:
                end, label = following.pop(end)
                labels.append(label)
            yield start, end, " ".join(filter(None, labels))


def _by_parent(referring: dict[str, _Referring]) -> dict[str, str]:
    """The text of each parent's children, if the tier divides any parent. A file need not list them in order."""

    def place(name: str) -> int:
        before = set[str]()
        while (name := referring[name].previous) in referring and name not in before:
            before.add(name)
        return len(before)

    labels = defaultdict(list)
    for name in sorted(referring, key=place):
        labels[referring[name].parent].append(referring[name].label)
    return {parent: " ".join(own) for parent, own in labels.items()} if len(labels) < len(referring) else {}
