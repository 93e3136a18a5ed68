"""The content of `frames.pt`. Frames that were rounded take a fifth of the space of floats, and lose nothing."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchseg._support import files, scratch
from torchseg._support.threads import lazy_thread_map
from torchseg.features import Speech


def save_speech(path: Path, speech: Speech, resolution: float) -> None:
    """The frames are whole multiples of the resolution, unless that is 0."""
    state, frames, sizes = speech.state(), speech.frames, list[int]()

    def blocks() -> Iterator[Tensor]:
        for block in lazy_thread_map(lambda rows: _packed(frames[rows] / resolution), scratch.blocks(*frames.shape)):
            sizes.append(len(block))
            yield block

    if resolution:
        packed = scratch.joined(blocks())
        state["frames"] = {"bytes": packed, "sizes": sizes, "features": frames.shape[1], "resolution": resolution}
    files.save(path, state)


def load_speech(path: Path) -> Speech:
    state = files.load(path)
    if isinstance(saved := state["frames"], dict):
        blocks = lazy_thread_map(_unpacked, saved["bytes"].split(saved["sizes"]))
        state["frames"] = scratch.joined(block.view(-1, saved["features"]) * saved["resolution"] for block in blocks)
    return Speech.from_state(state)


def _packed(steps: Tensor) -> Tensor:
    """16-bit integers in zigzag code, with all low bytes before all high ones, which are nearly all zero."""
    whole = steps.round().to(torch.int16).numpy().ravel()
    coded = ((whole << 1) ^ (whole >> 15)).view(np.uint16)
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)  # a search for longer repeats would find none
    data = compressor.compress(np.r_[coded.astype(np.uint8), (coded >> 8).astype(np.uint8)].data) + compressor.flush()
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)


def _unpacked(block: Tensor) -> Tensor:
    low, high = np.frombuffer(zlib.decompress(block.numpy().data), np.uint8).reshape(2, -1).astype(np.int32)
    coded = low | high << 8
    return torch.from_numpy((coded >> 1) ^ -(coded & 1)).float()
