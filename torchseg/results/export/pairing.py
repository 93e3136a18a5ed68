"""Which recording each of the user's annotation files belongs to."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from torchseg._support.text import counted, some_of
from torchseg.corpus.annotations.links import Fit, by_name, fits_of
from torchseg.corpus.paths import normal, visible_files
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
    named = by_name(recordings)
    options = dict[tuple[Path, int | None], dict[Path, Fit]]()
    for file, own in links.items():
        linked = [(link, fits) for link, paths in enumerate(own) if (fits := fits_of(paths, named))]
        options.update(((file, link), fits) for link, fits in linked)
        if not linked:
            options[file, None] = fits_of([normal(file).with_name(file.stem)], named)
    # Speakers' folders may all hold a "story". A name alone does not count if another file has the folder too.
    placed = {audio for fits in options.values() for audio, fit in fits.items() if fit.parts > 1}
    chosen = defaultdict[Path, dict[Path, int | None]](dict)
    for (file, link), fits in options.items():
        fits = {audio: fit for audio, fit in fits.items() if fit.parts > 1 or audio not in placed}
        best = [audio for audio, fit in fits.items() if fit == max(fits.values())]
        advice = "put it in a folder with the name of its recording's folder"
        require(len(best) < 2, f"{file} could belong to {' or '.join(map(str, best[:3]))}; {advice}")
        for audio in best:  # a video and its sound track are both linked, and may have different time origins
            if audio not in chosen[file] or fits[audio] > options[file, chosen[file][audio]][audio]:
                chosen[file][audio] = link
    pairs = {file: [Pair(*item) for item in own.items()] for file, own in chosen.items()}
    example = next(iter(named.values()))[0].name
    require(pairs, f"{onto}: no file there links a recording of this folder or is named after one, such as {example}")
    if others := [file.name for file in links if file not in pairs]:
        log.warning("%s: did not copy %s of other recordings: %s", onto, counted(len(others), "file"), some_of(others))
    return pairs
