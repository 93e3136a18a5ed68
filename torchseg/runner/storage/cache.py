"""Results kept under a digest of everything that they depend on."""

import hashlib
import inspect
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from torch import Tensor, nn
from xxhash import xxh3_128_digest

from torchseg import __version__
from torchseg._support import files
from torchseg._support.part import is_users
from torchseg.runner.storage.sources import source_digests

_ENTRY = re.compile(r"[a-z]+-[0-9a-f]{32}")
_LARGE = 2**24  # bytes; the digest of the data in run.json, which must never change, has no larger array
_USERS_PART = "a part from outside torchseg"


class Cache:
    """One folder per entry. Deleting any of them, between runs, loses only time."""

    def __init__(self, folder: Path | None, gigabytes: float) -> None:
        self.folder, self.limit = Path(folder or files.default_cache()), gigabytes * 1e9

    def path(self, kind: str, key: object) -> Path:
        return self.folder / f"{kind}-{fingerprint(key, __version__)}"

    @contextmanager
    def entry(self, kind: str, key: object) -> Iterator[Path]:
        """Lock and yield the entry's folder. Another run that needs it waits, and then finds the work done."""
        path = self.path(kind, key)
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            path.mkdir(exist_ok=True)
            path.touch()
            yield path

    def remember(self, kind: str, key: object, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        with self.entry(kind, key) as folder:
            with suppress(FileNotFoundError, files.DamagedFile):
                return files.load(folder / "content.pt")
            content = compute()
            files.save(folder / "content.pt", content)
            return content

    def prune(self) -> None:
        """Delete the least recently used entries beyond the size limit. The newest stays, whatever its size."""
        entries, total = [], 0
        for path in self.folder.glob("*"):
            with suppress(FileNotFoundError):  # another run may be pruning too
                if _ENTRY.fullmatch(path.name):
                    entries.append((path.stat().st_mtime, sum(file.stat().st_size for file in path.iterdir()), path))
        for age, (_, size, path) in enumerate(sorted(entries, reverse=True)):
            total += size
            if age and total > self.limit:
                with suppress(Timeout), FileLock(path.with_suffix(".lock"), timeout=0):
                    shutil.rmtree(path, ignore_errors=True)


def fingerprint(*values: Any) -> str:
    """A digest of settings, arrays and objects, including the code of the objects' classes."""
    digest = hashlib.blake2b(digest_size=16)
    for part in _parts(values, set()):
        digest.update(part.encode() + b"\0" if isinstance(part, str) else _condensed(part))
    return digest.hexdigest()


def _condensed(values: np.ndarray) -> Any:
    """Every stage's key holds the frames, so large arrays get a hash that is as fast as reading them."""
    return values if values.nbytes <= _LARGE else xxh3_128_digest(values.reshape(-1).view(np.uint8).data)


def holds_users_part(value: Any) -> bool:
    return any(part is _USERS_PART for part in _parts(value, set()))


def _parts(value: Any, parents: set[int]) -> Iterator[Any]:
    if id(value) in parents or nn.parameter.is_lazy(value):
        return
    inner = parents | {id(value)}
    if isinstance(value, Tensor):
        yield f"{value.dtype}{tuple(value.shape)}"
        yield value.detach().cpu().contiguous().flatten().view(torch.uint8).numpy()
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _parts(value.tolist(), inner)
    elif isinstance(value, np.ndarray):
        yield from (f"{value.dtype}{value.shape}", np.ascontiguousarray(value))
    elif isinstance(value, list | tuple | dict):
        yield f"{type(value).__name__}{len(value)}"
        for item in value.items() if isinstance(value, dict) else value:
            yield from _parts(item, inner)
    elif isinstance(value, type) or inspect.isroutine(value):
        yield f"{getattr(value, '__module__', '')}.{value.__qualname__}"
        yield from source_digests(value)
    elif hasattr(value, "__dict__"):
        yield from [_USERS_PART] * is_users(value)
        attributes = {name: item for name, item in vars(value).items() if name not in _BOOKKEEPING}
        if isinstance(value, nn.Module):
            attributes["trained"] = [parameter.requires_grad for parameter in value.parameters(recurse=False)]
        yield from _parts((type(value).__mro__[:-1], attributes), inner)
    else:
        yield repr(sorted(value, key=repr) if isinstance(value, set) else value)


# Attributes that do not affect a module's output, and so are left out of its fingerprint.
_BOOKKEEPING = set(vars(nn.Module())) - {"_parameters", "_buffers", "_modules"} | {"_laid_out", "_flat_weight_refs"}
_BOOKKEEPING |= {"_arguments"}
_BOOKKEEPING |= {"_initialize_hook", "_load_hook"}  # a lazy layer's hooks, whose ids differ from run to run
