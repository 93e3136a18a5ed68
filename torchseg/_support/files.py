"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import torch

from torchseg.errors import TorchsegError, require

FORMAT_VERSION = 3  # of run folders, checkpoints and saved weights


class DamagedFile(TorchsegError):
    """A saved file that is cut off or holds something other than tensors and plain values."""


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.{abs(hash(path.name))}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def save(path: Path, content: dict[str, Any]) -> None:
    """Save tensors and plain values, with the format version."""
    with replacing(path) as file:
        try:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)
        except RuntimeError as error:  # when a disk is full, torch's own error hides the cause
            raise error.__context__ if isinstance(error.__context__, OSError) else error from None


def load(path: Path) -> dict[str, Any]:
    """Load what `save` wrote, without running any code from the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None
        content = torch.load(path, map_location="cpu", weights_only=True) if intact else None
    except (zipfile.BadZipFile, pickle.UnpicklingError, RuntimeError, EOFError):
        content = None
    if not isinstance(content, dict) or "format_version" not in content:
        raise DamagedFile(f"{path} is cut off, damaged or not written by torchseg")
    check_version(content.pop("format_version"), path)
    return content


def check_version(version: object, path: Path) -> None:
    message = f"{path} has format version {version}, and this torchseg reads up to {FORMAT_VERSION}; upgrade it"
    require(isinstance(version, int) and version <= FORMAT_VERSION, message)
