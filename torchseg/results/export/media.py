"""The links from an ELAN file to its recordings and other files."""

import os
import re
from pathlib import Path, PurePath
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from torchseg.corpus.paths import normal, relative_link
from torchseg.errors import require

# For each kind of link, the attributes of its absolute and of its relative address.
_LINKS = {
    "MEDIA_DESCRIPTOR": ("MEDIA_URL", "RELATIVE_MEDIA_URL"),
    "LINKED_FILE_DESCRIPTOR": ("LINK_URL", "RELATIVE_LINK_URL"),
    "EXTERNAL_REF": ("VALUE", "VALUE"),  # such as a vocabulary in a file of its own
}


def media_link(audio: PurePath) -> str:
    """Return the audio's file URL, without percent escapes, since ELAN does not decode them."""
    return "file:" + "/" * (2 if audio.as_posix().startswith("//") else 3) + audio.as_posix().lstrip("/")


def linked_paths(link: Element, document: Path) -> list[Path]:
    """Where a link may lead: to its relative address, to its absolute one, or to that name beside the document."""
    addresses = [link.get(key, "") for key in reversed(_LINKS[link.tag])]
    addresses = [own for address in addresses for own in (address, unquote(address)) if own]
    paths = [Path(re.sub(r"^file:(//(?=[/.]))?(/(?=[a-zA-Z]:|\.))?", "", own).replace("\\", "/")) for own in addresses]
    return [normal(document.parent / path) for path in paths + [Path(path.name) for path in paths]]


def time_origin(link: Element, document: Path) -> int:
    origin = link.get("TIME_ORIGIN") or "0"
    require(re.fullmatch(r"-?\d+", origin), f"{document}: the time origin '{origin}' is not in whole milliseconds")
    return int(origin)


def relink(root: Element, source: Path, target: Path, recordings: dict[Element, Path]) -> None:
    """Make the relative links work from the copy's folder. A broken link to a known recording is mended."""
    for link in (link for link in root.iter() if link.tag in _LINKS):
        key, paths = _LINKS[link.tag][1], linked_paths(link, source)
        is_relative = bool(link.get(key)) and not re.match(r"(?!file:/*\.)\w+:|/", link.attrib[key])
        found = next(filter(os.path.isfile, paths), None)
        if link.tag == "EXTERNAL_REF" and not (found and is_relative):
            continue
        if not found and link in recordings and recordings[link].name in {path.name for path in paths}:
            found = recordings[link]
        if found := found or (paths[0] if is_relative else None):
            link.set(key, relative_link(found, normal(target.parent)) or media_link(found))
