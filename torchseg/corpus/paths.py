"""Finding files, and naming them."""

import os
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path, PurePath
from typing import TypeVar

from torchseg._support.text import canonical
from torchseg.corpus.audio import SUFFIXES
from torchseg.errors import require

AnyPath = TypeVar("AnyPath", bound=PurePath)


def visible_files(root: Path) -> Iterator[Path]:
    """All files below a folder but hidden ones. Links are followed, and each folder is visited once."""

    def fail(error: OSError) -> None:
        raise error

    seen = {root.resolve()}
    for folder, subfolders, files in os.walk(root, onerror=fail, followlinks=True):
        for name in sorted(subfolders):
            target = Path(folder, name).resolve()
            subfolders.remove(name)
            if not name.startswith(".") and name != "__MACOSX" and target not in seen:
                subfolders.append(name)
                seen.add(target)
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith("."))


def locate(name: str, manifest: Path) -> Path:
    """Find a file that a manifest names.

    A relative path starts at the manifest's folder or, as in Kaldi recipes, at the current folder.
    """
    require("\0" not in name, f"{manifest}: the path {name!r} holds a NUL character, so the file is damaged")
    spellings = [Path(name), Path(name.replace("\\", "/")), Path(canonical(name))]
    places = [root / path for root in (manifest.parent, Path()) for path in spellings]
    return next(filter(os.path.exists, places), places[0])  # unlike Path.exists, this never raises for an odd name


def normal(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def stem(path: PurePath) -> str:
    """Remove an audio suffix. Any other suffix stays, since it may be all that tells two files apart."""
    return path.stem if path.suffix.lower() in SUFFIXES else path.name


def short_names(paths: Iterable[AnyPath]) -> dict[AnyPath, str]:
    """Name each absolute path relative to the folder that all share, without its audio suffix.

    A Windows drive counts as a folder.
    """
    paths = list(paths)
    shared = _shared_parts(path.parent for path in paths)
    folders = {path: [part.strip(":\\/").replace("\\", "/") for part in path.parent.parts[shared:]] for path in paths}
    return {path: "/".join([*folders[path], stem(path)]) for path in paths}


def relative_link(target: PurePath, folder: PurePath) -> str | None:
    """Return the relative path from an absolute folder to `target`, or None if they are on different drives."""
    if not (shared := _shared_parts([target, folder])):
        return None
    return "/".join([*([".."] * (len(folder.parts) - shared) or ["."]), *target.parts[shared:]])


def _shared_parts(paths: Iterable[PurePath]) -> int:
    levels = zip(*(path.parts for path in paths), strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
