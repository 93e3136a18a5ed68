"""The embedding pass: every span's vector, in a memory-mapped file that fills block by block."""

import logging
import os
import warnings
import zlib
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchseg._support import files, scratch
from torchseg._support.progress import progress
from torchseg._support.text import counted
from torchseg.errors import require
from torchseg.stages.context import Table

log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 5


class EmbeddingFile:
    """`vectors` holds raw float32 rows; `done` holds each block's checksum, once the block is safely on disk."""

    def __init__(self, folder: Path, table: Table) -> None:
        self.vectors, self.done, self.table = folder / "vectors", folder / "done", table
        self.blocks, self.dim, self.size = table.blocks, table.dim, int(table.blocks.end[-1]) * table.dim * 4

    def exists(self) -> bool:
        sizes = [path.stat().st_size if path.exists() else None for path in (self.vectors, self.done)]
        return sizes == [self.size, _CHECKSUM_BYTES * len(self.blocks)]

    def create(self) -> None:
        with files.replacing(self.done) as file:
            file.write(bytes(_CHECKSUM_BYTES * len(self.blocks)))
        with files.replacing(self.vectors) as file:
            file.truncate(self.size)

    def missing(self) -> np.ndarray:
        """The blocks that were never written, or that do not read back as they were."""
        if not self.exists():
            return np.arange(len(self.blocks))
        missing, damaged = [], 0
        with self.vectors.open("rb") as vectors, self.done.open("rb") as done:
            for block, (first, stop) in enumerate(self.blocks):
                vectors.seek(first * self.dim * 4)
                is_written = any(stated := done.read(_CHECKSUM_BYTES))
                if not is_written or stated != _checksum(vectors.read((stop - first) * self.dim * 4)):
                    missing.append(block)
                    damaged += is_written
        if damaged:
            log.warning("%s is damaged; computing %s again", self.vectors, counted(damaged, "block"))
        return np.array(missing, np.int64)

    def fill(self, blocks: np.ndarray) -> None:
        """Compute and write these blocks. Several processes may fill different blocks at once."""
        with progress(None, self.table.label, "span", total=self.blocks.lengths[blocks].sum(), unit_scale=True) as bar:
            for block in blocks.tolist():
                vectors = self.table.compute(block)
                dim, position = vectors.shape[1], int(self.blocks.start[block]) * self.dim * 4
                require(dim == self.dim, f"the embedder's output changed in size, from {self.dim} to {dim}")
                _write(self.vectors, position, data := vectors.contiguous().numpy().tobytes())
                _write(self.done, block * _CHECKSUM_BYTES, _checksum(data))
                bar.update(len(vectors))

    def open(self) -> Tensor:
        """Map the vectors as a read-only (span, dim) tensor."""
        with warnings.catch_warnings(), self.vectors.open("rb") as file:
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            return torch.from_numpy(scratch.mapped(file, np.float32).reshape(-1, self.dim))


def _checksum(data: bytes) -> bytes:
    return b"\1" + zlib.crc32(data).to_bytes(4)  # never all zeros


def _write(path: Path, position: int, data: bytes) -> None:
    with files.naming(path), path.open("r+b") as file:
        file.seek(position)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
