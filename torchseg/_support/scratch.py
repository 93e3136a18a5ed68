"""Matrices that stay on disk when they are large, so that memory does not limit a corpus."""

import mmap
import tempfile
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from threading import Event, Lock, Thread
from typing import IO

import numpy as np
import psutil
import torch
from torch import Tensor

from torchseg._support.files import naming
from torchseg.spans import batches

IN_MEMORY = 2**27  # bytes; a larger matrix goes to disk
BLOCK = 2**22  # the number of values in a block of rows
_MAX_SAMPLE_VALUES = 2**27  # the most values that `thinned` keeps
_RESIDENT = 2**30  # bytes of mapped pages above which the process releases them
_POLL_SECONDS = 0.1  # the time between checks of that limit

_folders: list[Path] = []
_maps, _changing_maps = weakref.WeakSet[mmap.mmap](), Lock()


def blocks(rows: int, columns: int) -> list[slice]:
    return batches(rows, max(1, BLOCK // columns)) or [slice(0, 0)]


def thinned(rows: np.ndarray, columns: int) -> np.ndarray:
    """Return evenly spaced rows, few enough that a matrix of them fits in memory."""
    return rows[:: 1 + len(rows) * columns // _MAX_SAMPLE_VALUES]


def joined(parts: Iterable[Tensor]) -> Tensor:
    """Concatenate (row, column) CPU tensors like `torch.cat`, on disk if the result is large. `parts` may be lazy."""
    rest, held, size = iter(parts), deque[Tensor](), 0
    for part in rest:
        held.append(part)
        if (size := size + part.nbytes) > IN_MEMORY:
            return _on_disk(chain((held.popleft() for _ in range(len(held))), rest))
    return torch.cat(list(held))


def zeros(rows: int, columns: int) -> Tensor:
    return joined(torch.zeros(block.stop - block.start, columns) for block in blocks(rows, columns))


def mapped(file: IO[bytes], dtype: np.dtype | type) -> np.ndarray:
    """Memory-map the whole file as a flat array, which is writable if the file is.

    The map is shared, since a system may refuse a copy-on-write map that is larger than its memory.
    """
    pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE if file.writable() else mmap.ACCESS_READ)
    with _changing_maps:
        _maps.add(pages)
    return np.frombuffer(pages, dtype)


@contextmanager
def kept_in(folder: Path) -> Iterator[None]:
    """Keep large matrices in `folder`, and limit their resident pages.

    Outside this context they go to the temporary folder, which may itself be held in memory.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _folders.append(folder)
    (watcher := Thread(target=_release_pages, args=[done := Event()], daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        _folders.pop()


def unnamed_file() -> IO[bytes]:
    """A file that the system deletes however the process ends. It has no buffer, so closing it cannot fail."""
    with naming(_folder()):
        return tempfile.TemporaryFile(dir=_folder(), buffering=0)


def append(file: IO[bytes], values: np.ndarray) -> None:
    rest = np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
    with naming(_folder()):
        while rest:
            rest = rest[file.write(rest) :]


def _folder() -> Path:
    return _folders[-1] if _folders else Path(tempfile.gettempdir())


def _on_disk(parts: Iterable[Tensor]) -> Tensor:
    """Concatenate the parts in an unnamed file."""
    with unnamed_file() as file:
        for part in parts:
            values = part.contiguous().numpy()
            append(file, values)
        return torch.from_numpy(mapped(file, values.dtype).reshape(-1, *values.shape[1:]))


def _release_pages(done: Event) -> None:
    """Release the mapped pages whenever too many are resident, until `done` is set.

    Linux counts every mapped page that a process has touched as its memory, and schedulers kill a job by that figure.
    Released pages stay in the system's cache while there is room for them.
    """
    process = psutil.Process()
    while psutil.LINUX and not done.wait(_POLL_SECONDS):
        if process.memory_info().shared > _RESIDENT:
            with _changing_maps:
                for pages in _maps:
                    pages.madvise(mmap.MADV_DONTNEED)
