"""The rule for every command's output: a file is replaced only if torchseg wrote it, and it has not changed since."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from torchseg._support.files import HELD, Held, default_cache, file_digest, naming, write_text
from torchseg._support.variables import assigned
from torchseg.errors import TorchsegError

log = logging.getLogger(__name__)
RECORD = ".torchseg-written.json"  # in a run's folder


class Written:
    """The digests of what torchseg has written into a folder, by name."""

    def __init__(self, folder: Path, record: Path, is_ours: Callable[[Path], bool] = lambda path: False) -> None:
        """`is_ours` judges a file that the record does not list, such as one from an earlier release."""
        self.folder, self.record, self.is_ours, self.digests = folder, record, is_ours, dict[str, list[str]]()
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self.digests = {name: list(own) for name, own in json.loads(record.read_bytes()).items()}

    @classmethod
    def of_run(cls, folder: Path, is_ours: Callable[[Path], bool] = lambda path: False) -> "Written":
        return cls(folder, folder / RECORD, is_ours)

    @classmethod
    def of_export(cls, folder: Path) -> "Written":
        """Other programs read such a folder whole, so its record is in the cache. Losing that only causes refusals."""
        name = hashlib.sha1(os.fsencode(folder.resolve())).hexdigest()
        return cls(folder, default_cache() / "written" / f"{name}.json")

    def key(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.folder)).as_posix()

    def may_replace(self, path: Path, digest: str = "") -> bool:
        """Content with this digest may also replace a file that has it already."""
        if not os.path.lexists(path):
            return True
        if not path.is_file():
            return False
        known = self.digests.get(self.key(path))
        return file_digest(path) in (digest, *(known or ())) or (known is None and self.is_ours(path))

    def save(self) -> None:
        try:
            write_text(self.record, json.dumps(self.digests, indent=0))
        except OSError as error:
            if self.record.parent == self.folder:
                raise
            log.warning("%s: %s; writing to %s again may need --overwrite", self.record, error.strerror, self.folder)


@contextmanager
def protected(
    folder: Path, overwrite: bool = False, *, inputs: Iterable[Path] = (), flag: str = "--out"
) -> Iterator[None]:
    """The files that are written in this context all appear at its end, or none do.

    It is an error if one would replace the user's work, unless `overwrite` is set, or would alter one of the `inputs`.
    """
    with _holding() as held:
        yield
        written, digests = Written.of_export(folder), {path: file_digest(own) for path, own in held.files.items()}
        sources = {own.resolve() for own in inputs}
        for path, digest in digests.items():
            if path.is_file() and path.resolve() in sources and file_digest(path) != digest:
                raise TorchsegError(f"{path} is read by this command, and would be replaced; choose another {flag}")
            if not (overwrite or written.may_replace(path, digest)):
                advice = f"choose another {flag}, or add --overwrite"
                raise TorchsegError(f"{path} exists, and may hold your edits; {advice}")
        _move(held.files, digests, written)


@contextmanager
def preserving(folder: Path, is_ours: Callable[[Path], bool] = lambda path: False) -> Iterator[None]:
    """Likewise after long work, which should not be refused. The user's file stays, and a new one goes beside it."""
    with _holding() as held:
        yield
        written, moves, digests = Written.of_run(folder, is_ours), dict[Path, Path](), dict[Path, str]()
        for path, waiting in held.files.items():
            if not written.may_replace(target := path, digest := file_digest(waiting)):
                if digest in written.digests.get(written.key(path), ()):
                    log.info("Keeping your changes to %s", path)
                    continue
                others = (path.with_stem(f"{path.stem}.new" + str(number) * (number > 1)) for number in count(1))
                target = next(own for own in others if written.may_replace(own, digest))
                log.warning("%s may hold your edits, so it stays; the new one is %s", path, target.name)
            moves[target], digests[target] = waiting, digest
        _move(moves, digests, written)


@contextmanager
def _holding() -> Iterator[Held]:
    held = Held({}, set())
    try:
        with assigned(HELD, held):
            yield held
    finally:
        for waiting in held.files.values():
            waiting.unlink(missing_ok=True)
        for folder in sorted(held.folders, reverse=True):
            with suppress(OSError):  # it is not empty
                folder.rmdir()


def _move(files: dict[Path, Path], digests: dict[Path, str], written: Written) -> None:
    """The record comes first and allows our old content too, so that a crash on the way blocks no second attempt."""
    if files:
        for path, digest in digests.items():
            now, known = file_digest(path) if path.is_file() else None, written.digests.get(written.key(path), [])
            written.digests[written.key(path)] = [digest, *(own for own in known if own == now != digest)]
        with assigned(HELD, None):
            written.save()
    for path, waiting in files.items():
        with naming(path):
            waiting.replace(path)
