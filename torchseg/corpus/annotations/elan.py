"""Reading ELAN's files."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from pympi import Eaf

from torchseg.corpus.annotations.tiers import Tier
from torchseg.errors import TorchsegError, one_line


def read_elan(path: Path) -> list[Tier]:
    """Read all tiers. An annotation without times takes its parent's if it is the only child, and otherwise NaN."""
    try:
        return _tiers(Eaf(str(path), suppress_version_warning=True))
    except OSError:
        raise
    except Exception as error:  # pympi raises nothing narrower
        raise TorchsegError(f"{path}: not an ELAN file, or cut off or damaged ({one_line(error)})") from error


def _tiers(document: Eaf) -> list[Tier]:
    origin = sum(int(media.get("TIME_ORIGIN") or 0) for media in document.media_descriptors[:1])
    slots = {name: math.nan if time is None else (time + origin) / 1000 for name, time in document.timeslots.items()}
    times, parents = dict[str, tuple[float, float]](), dict[str, str]()
    for aligned, referring, *_ in document.tiers.values():
        times |= {name: (slots[start], slots[end]) for name, (start, end, *_) in aligned.items()}
        children = Counter(parent for parent, *_ in referring.values())
        parents |= {name: parent for name, (parent, *_) in referring.items() if children[parent] == 1}

    def times_of(name: str) -> tuple[float, float]:
        for _ in document.tiers:
            name = parents.get(name, name)
        return times.get(name, (math.nan, math.nan))

    tiers = []
    for tier, (aligned, referring, attributes, _) in document.tiers.items():
        labels = {name: own[2] for name, own in aligned.items()} | {name: own[1] for name, own in referring.items()}
        intervals = [(*times_of(name), label or "") for name, label in labels.items()]
        runs = [(slots[start], slots[end], text) for start, end, text in _between_times(aligned, slots)]
        runs += [(*times_of(parent), text) for parent, text in _by_parent(referring).items()]
        tiers.append(Tier(tier, intervals, attributes.get("PARTICIPANT") or "", tuple(runs)))
    return tiers


def _between_times(aligned: dict[str, tuple], slots: dict[str, float]) -> Iterator[tuple[str, str, str]]:
    """Join the annotations that share slots without a time. Yields the first slot, the last and the text."""
    following = {start: (end, label) for start, end, label, *_ in aligned.values() if math.isnan(slots[start])}
    for start, end, label, *_ in aligned.values():
        if math.isnan(slots[end]) and not math.isnan(slots[start]):
            labels = [label]
            while end in following:
                end, label = following.pop(end)
                labels.append(label)
            yield start, end, " ".join(filter(None, labels))


def _by_parent(referring: dict[str, tuple]) -> dict[str, str]:
    """The text of each parent's children, if the tier divides any parent. A file need not list them in order."""

    def place(name: str) -> int:
        before = set[str]()
        while (name := referring[name][2]) in referring and name not in before:
            before.add(name)
        return len(before)

    labels = defaultdict(list)
    for name in sorted(referring, key=place):
        labels[referring[name][0]].append(referring[name][1] or "")
    return {parent: " ".join(own) for parent, own in labels.items()} if len(labels) < len(referring) else {}
