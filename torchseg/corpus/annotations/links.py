"""The links from an ELAN file to its recordings and other files."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from torchseg._support.text import canonical
from torchseg.corpus.paths import normal, stem
from torchseg.errors import require

# For each kind of link, the attributes of its absolute and of its relative address.
LINKS = {
    "MEDIA_DESCRIPTOR": ("MEDIA_URL", "RELATIVE_MEDIA_URL"),
    "LINKED_FILE_DESCRIPTOR": ("LINK_URL", "RELATIVE_LINK_URL"),
    "EXTERNAL_REF": ("VALUE", "VALUE"),  # such as a vocabulary in a file of its own
}


class Fit(NamedTuple):
    parts: int  # how many of two paths' last parts agree
    same_suffix: bool


def linked_paths(link: Element, document: Path) -> list[Path]:
    """Where a link may lead: to its relative address, to its absolute one, or to that name beside the document."""
    addresses = [link.get(key, "") for key in reversed(LINKS[link.tag])]
    addresses = [own for address in addresses for own in (address, unquote(address)) if own]
    paths = [Path(re.sub(r"^file:(//(?=[/.]))?(/(?=[a-zA-Z]:|\.))?", "", own).replace("\\", "/")) for own in addresses]
    return [normal(document.parent / path) for path in paths + [Path(path.name) for path in paths]]


def time_origin(link: Element, document: Path) -> int:
    origin = link.get("TIME_ORIGIN") or "0"
    require(re.fullmatch(r"-?\d+", origin), f"{document}: the time origin '{origin}' is not in whole milliseconds")
    return int(origin)


def by_name(recordings: Iterable[Path]) -> dict[str, list[Path]]:
    """The absolute paths, indexed for `fits_of`."""
    found = defaultdict[str, list[Path]](list)
    for audio in recordings:
        found[parts_of(audio)[0]].append(audio)
    return found


def main_link(
    links: list[Element], document: Path, recordings: dict[str, list[Path]]
) -> tuple[Element | None, Path | None]:
    """The link whose clock the document's times should be read by, and its recording if that is surely one of these.

    Each linked file has a time origin of its own, so it matters which one was segmented.
    """
    name = parts_of(document.with_name(document.stem))[0]

    def rank(link: Element, audio: Path | None, fit: Fit) -> tuple:
        is_namesake = any(parts_of(path)[0] == name for path in linked_paths(link, document))
        return audio is not None, fit.same_suffix, "audio" in link.get("MIME_TYPE", ""), is_namesake, fit.parts

    options: list[tuple[Element, Path | None, Fit]] = [(link, None, Fit(0, False)) for link in links]
    options += [(link, *own) for link in links for own in fits_of(linked_paths(link, document), recordings).items()]
    if not options:
        return None, None
    link, audio, fit = max(options, key=lambda own: rank(*own))
    return link, audio if sum(own[0] is link and own[2] == fit for own in options) == 1 else None


def fits_of(paths: list[Path], recordings: dict[str, list[Path]]) -> dict[Path, Fit]:
    """The recordings with the name of one of these paths."""
    fits = dict[Path, Fit]()
    for path in paths:
        for audio in recordings.get(parts_of(path)[0], []):
            same = takewhile(lambda pair: pair[0] == pair[1], zip(parts_of(path), parts_of(audio), strict=False))
            fit = Fit(len(list(same)), path.suffix.lower() == audio.suffix.lower())
            fits[audio] = max(fits.get(audio, fit), fit)
    return fits


def parts_of(path: Path) -> list[str]:
    """From the name upwards, without the audio suffix and without case, which Windows ignores."""
    return [canonical(part).casefold() for part in (stem(path), *reversed(path.parent.parts))]
