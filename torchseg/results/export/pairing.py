"""Which recording each of the user's annotation files belongs to."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from torchseg._support.text import canonical, counted, some_of
from torchseg.corpus.paths import normal, stem, visible_files
from torchseg.errors import require

log = logging.getLogger(__name__)


class Pair(NamedTuple):
    audio: Path
    link: int | None  # which of the file's links leads to the audio; None if only the file's name does


def own_files(onto: Path, suffix: str, out: Path) -> dict[Path, Path]:
    """Each of the user's files, with the path of its copy. Earlier exports in `out` are not theirs."""
    require(onto.exists(), f"{onto}: no such file or folder")
    root, files = (onto, list(visible_files(onto))) if onto.is_dir() else (onto.parent, [onto])
    if normal(root) in normal(out).parents and onto.is_dir():
        files = [file for file in files if normal(out) not in normal(file).parents]
    copies = {file: out / file.relative_to(root) for file in files if file.suffix.lower() == suffix.lower()}
    require(copies, f"{onto}: found no {suffix} file; --onto takes files of the kind that --format names")
    return copies


def paired(links: dict[Path, list[list[Path]]], recordings: Iterable[Path], onto: Path) -> dict[Path, list[Pair]]:
    """Pair each file with the recordings that it links or, failing that, with the one that it is named after.

    `links` holds, for each file and each of its links, the paths that the link may mean.
    """
    by_name = defaultdict[str, list[Path]](list)
    for audio in recordings:
        by_name[_parts(audio)[0]].append(audio)
    pairs = dict[Path, list[Pair]]()
    for file, own in links.items():
        best = dict[Path, tuple[tuple[int, bool], int | None]]()
        for link, paths in [*enumerate(own), (None, [normal(file).with_name(file.stem)])]:
            if (link is not None or not best) and (found := _likeliest(paths, by_name, file)):
                audio, fit = found
                best[audio] = max(best.get(audio, (fit, link)), (fit, link), key=lambda option: option[0])
        if best:
            pairs[file] = [Pair(audio, link) for audio, (_, link) in best.items()]
    example = next(iter(by_name.values()))[0].name
    require(pairs, f"{onto}: no file there links a recording of this folder or is named after one, such as {example}")
    if others := [file.name for file in links if file not in pairs]:
        log.warning("%s: did not copy %s of other recordings: %s", onto, counted(len(others), "file"), some_of(others))
    return pairs


def _likeliest(paths: list[Path], by_name: dict[str, list[Path]], file: Path) -> tuple[Path, tuple[int, bool]] | None:
    """The recording whose path ends most like one of these, with how many parts agree and whether the suffix does."""
    fits = dict[Path, tuple[int, bool]]()
    for path in paths:
        for audio in by_name.get(_parts(path)[0], []):
            same = takewhile(lambda pair: pair[0] == pair[1], zip(_parts(path), _parts(audio), strict=False))
            fit = len(list(same)), path.suffix.lower() == audio.suffix.lower()
            fits[audio] = max(fits.get(audio, fit), fit)
    best = [audio for audio, fit in fits.items() if fit == max(fits.values())]
    advice = "put it in a folder with the name of its recording's folder"
    require(len(best) < 2, f"{file} could belong to {' or '.join(map(str, best[:3]))}; {advice}")
    return (best[0], fits[best[0]]) if best else None


def _parts(path: Path) -> list[str]:
    """From the name upwards, without the audio suffix and without case, which Windows ignores."""
    return [canonical(part).casefold() for part in (stem(path), *reversed(path.parent.parts))]
