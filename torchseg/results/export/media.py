"""Writing the links from an ELAN file to its recordings and other files."""

import os
import re
from pathlib import Path, PurePath
from xml.etree.ElementTree import Element

from torchseg.corpus.annotations.links import LINKS, linked_paths
from torchseg.corpus.paths import normal, relative_link

_VIDEO = {".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv", ".wmv"}


def media_link(audio: PurePath) -> str:
    """Return the audio's file URL, without percent escapes, since ELAN does not decode them."""
    return "file:" + "/" * (2 if audio.as_posix().startswith("//") else 3) + audio.as_posix().lstrip("/")


def media_type(audio: PurePath) -> str:
    """ELAN takes no other types for sound."""
    if (suffix := audio.suffix.lower()) in _VIDEO:
        return {".mp4": "video/mp4", ".mpg": "video/mpeg", ".mpeg": "video/mpeg", ".mov": "video/quicktime"}.get(
            suffix, "video/*"
        )
    return "audio/x-wav" if suffix == ".wav" else "audio/*"


def relink(root: Element, source: Path, target: Path, recordings: dict[Element, Path]) -> None:
    """Make the relative links work from the copy's folder. A broken link to a known recording is mended."""
    for link in (link for link in root.iter() if link.tag in LINKS):
        key, paths = LINKS[link.tag][1], linked_paths(link, source)
        is_relative = bool(link.get(key)) and not re.match(r"(?!file:/*\.)\w+:|/", link.attrib[key])
        found = next(filter(os.path.isfile, paths), None)
        if link.tag == "EXTERNAL_REF" and not (found and is_relative):
            continue
        if not found and link in recordings and recordings[link].name in {path.name for path in paths}:
            found = recordings[link]
        if found := found or (paths[0] if is_relative else None):
            link.set(key, relative_link(found, normal(target.parent)) or media_link(found))
