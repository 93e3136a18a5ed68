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

from torchseg.spans import batches

IN_MEMORY = 2**27  # bytes of a matrix, at most
BLOCK = 2**22  # values that are worked on at once
_SAMPLE = 2**27  # values that statistics are taken from, at most
_RESIDENT, _PATIENCE = 2**30, 0.1  # bytes of files that the process may hold; seconds between looks at that

_folders: list[Path] = []
_maps, _changing_maps = weakref.WeakSet[mmap.mmap](), Lock()


def blocks(rows: int, columns: int) -> list[slice]:
    return batches(rows, max(1, BLOCK // columns)) or [slice(0, 0)]


def thinned(rows: np.ndarray, columns: int) -> np.ndarray:
    """Evenly, to as many as memory can hold."""
    return rows[:: 1 + len(rows) * columns // _SAMPLE]


def joined(parts: Iterable[Tensor]) -> Tensor:
    """As `torch.cat` for (row, column) parts on the CPU, which may be made one by one."""
    rest, held, size = iter(parts), deque[Tensor](), 0
    for part in rest:
        held.append(part)
        if (size := size + part.nbytes) > IN_MEMORY:
            return _on_disk(chain((held.popleft() for _ in range(len(held))), rest))
    return torch.cat(list(held))


def zeros(rows: int, columns: int) -> Tensor:
    return joined(torch.zeros(block.stop - block.start, columns) for block in blocks(rows, columns))


def mapped(file: IO[bytes], dtype: np.dtype | type) -> np.ndarray:
    """The whole file, flat, and writable if the file is.

    The map is shared, since a system may refuse a copy-on-write map that is larger than its memory.
    """
    pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE if file.writable() else mmap.ACCESS_READ)
    with _changing_maps:
        _maps.add(pages)
    return np.frombuffer(pages, dtype)


@contextmanager
def kept_in(folder: Path) -> Iterator[None]:
    """Otherwise they go to the temporary folder, which may itself be held in memory."""
    folder.mkdir(parents=True, exist_ok=True)
    _folders.append(folder)
    (watcher := Thread(target=_hand_back_pages, args=[done := Event()], daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        _folders.pop()


def _on_disk(parts: Iterable[Tensor]) -> Tensor:
    """In a file without a name, which the system deletes however the process ends."""
    folder = _folders[-1] if _folders else tempfile.gettempdir()
    with tempfile.TemporaryFile(dir=folder) as file:
        for part in parts:
            values = part.contiguous().numpy()
            try:
                file.write(values.data)
                file.flush()
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(folder)) from error
        return torch.from_numpy(mapped(file, values.dtype).reshape(-1, *values.shape[1:]))


def _hand_back_pages(done: Event) -> None:
    """Linux charges a process for every mapped page that it has touched, and schedulers kill a job by that figure.

    The pages stay in the system's cache while there is room for them.
    """
    process = psutil.Process()
    while psutil.LINUX and not done.wait(_PATIENCE):
        if process.memory_info().shared > _RESIDENT:
            with _changing_maps:
                for pages in _maps:
                    pages.madvise(mmap.MADV_DONTNEED)
