"""Writing files so that a crash leaves the old content or the new, never a part."""

import hashlib
import os
import pickle
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import torch

from torchseg.errors import TorchsegError, require

FORMAT_VERSION = 3  # of run folders, checkpoints and saved weights


class DamagedFile(TorchsegError):
    """A saved file that is cut off or holds something other than tensors and plain values."""


class Held(NamedTuple):
    """Files that are written in full, and wait to be moved into place; see `outputs.protected`."""

    files: dict[Path, Path]  # where each waits
    folders: set[Path]  # those that were made for them


HELD = ContextVar[Held | None]("held", default=None)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """A failed write does not say which file it was for."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    partial, held = path.with_name(f".{os.getpid()}.{abs(hash(path.name))}.partial"), HELD.get()
    try:
        with naming(path):
            if held is not None:
                held.folders.update(own for own in path.parents if not own.exists())
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if held is None:
                partial.replace(path)
            else:
                held.files[path] = partial
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def save(path: Path, content: dict[str, Any]) -> None:
    """Save tensors and plain values, with the format version."""
    with replacing(path) as file:
        try:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)
        except RuntimeError as error:  # when a disk is full, torch's own error hides the cause
            raise error.__context__ if isinstance(error.__context__, OSError) else error from None


def is_intact(path: Path) -> bool:
    """Whether a file from `save` matches its own checksums."""
    with path.open("rb") as file:
        try:
            return zipfile.ZipFile(file).testzip() is None
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError):  # all from bad headers
            return False


def load(path: Path) -> dict[str, Any]:
    """Load what `save` wrote, without running any code from the file."""
    try:
        content = torch.load(path, map_location="cpu", weights_only=True) if is_intact(path) else None
    except (pickle.UnpicklingError, RuntimeError, EOFError):
        content = None
    if not isinstance(content, dict) or "format_version" not in content:
        raise DamagedFile(f"{path} is cut off, damaged or not written by torchseg")
    check_version(content.pop("format_version"), path)
    return content


def default_cache() -> Path:
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "torchseg")
    return Path(os.environ.get("TORCHSEG_CACHE") or users)


def check_version(version: object, path: Path) -> None:
    message = f"{path} has format version {version}, and this torchseg reads up to {FORMAT_VERSION}; upgrade it"
    require(isinstance(version, int) and version <= FORMAT_VERSION, message)


def content_digest(path: Path) -> str:
    """Like `file_digest`, but a file that has not changed is read only once."""
    return _recalled_digest(path, path.stat().st_size, path.stat().st_ctime_ns)


@cache
def _recalled_digest(path: Path, size: int, changed: int) -> str:
    return file_digest(path)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()
