"""Finding files, and naming them."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, takewhile
from pathlib import Path, PurePath, PureWindowsPath
from typing import TypeVar

from torchseg._support.text import RETURN_SIGN, canonical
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

    A relative path starts at the manifest's folder or, as in Kaldi recipes, at the current folder. Failing that, it may
    be written as on another system, or lie where a public corpus keeps the audio of that manifest.
    """
    require("\0" not in name, f"{manifest}: the path {name!r} holds a NUL character, so the file is damaged")
    spellings = [Path(name), Path(name.replace("\\", "/")), Path(canonical(name))]
    places = [root / path for root in (manifest.parent, Path()) for path in spellings]
    return next(chain(filter(os.path.exists, places), _elsewhere(name, manifest)), places[0])


def _elsewhere(name: str, manifest: Path) -> Iterator[Path]:
    path, folder = PureWindowsPath(name.replace(RETURN_SIGN, "\r")), manifest.parent
    if path.drive:  # the longest end of it that is found beside the manifest
        options = [(folder, path.parts[first:]) for first in range(1, len(path.parts))]
    elif path.root:
        options = [(Path("/"), path.parts[1:])]
    else:  # Common Voice has clips/, and FLEURS audio/SPLIT/
        below = (), ("clips",), ("audio", manifest.stem), (manifest.stem,), ("audio",), ("wavs",)
        options = [*((folder, (*own, *path.parts)) for own in below), (Path(), path.parts)]
    return filter(None, (_whatever_the_case(*own) for own in options))


def _whatever_the_case(root: Path, parts: tuple[str, ...]) -> Path | None:
    """Nor does the encoding of accents count. A name that fits several files fits none."""
    for part in parts:
        if not os.path.exists(root / part):  # noqa: PTH110 (unlike Path.exists, this never raises for an odd name)
            try:
                (part,) = _listing(root.absolute(), root.stat().st_mtime_ns).get(_folded(part), [])
            except (OSError, ValueError):
                return None
        root /= part
    return root


@lru_cache(maxsize=64)
def _listing(folder: Path, changed: int) -> dict[str, list[str]]:
    names = defaultdict(list)
    for own in folder.iterdir():
        names[_folded(own.name)].append(own.name)
    return names


def _folded(name: str) -> str:
    return canonical(canonical(name).casefold())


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
