"""Reading ELAN's files."""

import math
from collections import Counter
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
        tiers.append(Tier(tier, intervals, attributes.get("PARTICIPANT") or ""))
    return tiers
