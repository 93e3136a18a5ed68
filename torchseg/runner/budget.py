"""What a run will cost, said before the long work begins."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import psutil

from torchseg.errors import require


@dataclass(frozen=True)
class Budget:
    spans: int
    disk: int  # bytes still to be written
    memory: int  # bytes beyond what the process holds, not counting the memory-mapped embeddings
    seconds: float

    def __str__(self) -> str:
        time = f"{self.seconds / 60:.0f} min" if self.seconds > 90 else f"{self.seconds:.0f} s"
        memory = psutil.Process().memory_info().rss + self.memory
        space = f"{self.disk / 1e9:.2f} GB of disk, {memory / 1e9:.1f} GB of memory"
        return f"{self.spans:,} spans; expect {space} and about {time}"


def require_disk(size: float, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    advice = "free some, move --hardware.cache, or use a coarser lattice"
    require(
        size <= free,
        f"{folder}: the embeddings need {size / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB is free; {advice}",
    )
