"""The interface of frame features."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from threading import RLock
from types import MappingProxyType

import torch
from torch import Tensor, nn

from torchseg._support.fitted import device_of
from torchseg._support.part import Part
from torchseg.corpus import Block, Corpus
from torchseg.errors import require

_ON_DEVICE = RLock()  # blocks are decoded on several threads, and MPS takes only one


class Features(nn.Module, Part):
    """Waveform to frames. Frame t describes the time from `t / frame_rate` to `(t + 1) / frame_rate`."""

    frame_rate: float = 100.0
    cepstral: bool = False  # cepstra from the zeroth on, which can be warped and which show the envelope
    batch_seconds: float = 0.0  # a speaker's short utterances come to `of_blocks` together, up to so many seconds
    calibration: Mapping[str, Tensor] = MappingProxyType({})
    origin: Mapping[str, str] = MappingProxyType({})  # the result of `find_origin` when the run began

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """(sample,) -> (frame, feature)."""
        raise NotImplementedError

    def sources(self, corpus: Corpus) -> list[Path]:
        """Files besides the audio that the features depend on, so that caches notice changes to them."""
        return []

    def find_origin(self) -> dict[str, str]:
        """What tells the pretrained weights from any others of that name. A run records it, and caches depend on it."""
        return {}

    def require_origin(self, name: object, digest: str) -> None:
        problem = f"{name} is not the model that this run began with: its files have changed"
        require(self.origin.get("digest", digest) == digest, f"{problem}; put the earlier ones back, or train again")

    def calibrate(self, corpus: Corpus, sample_rate: int) -> dict[str, Tensor]:
        """What must be learned from the training corpus before any frames are made. It becomes `calibration`."""
        return {}

    def of_block(self, block: Block) -> Tensor:
        """Exactly the frames `block.rows`."""
        with self.taking_turns():
            frames = self(block.waveform.to(device_of(self)), block.sample_rate).cpu()
        return self._rows(frames, block)

    def taking_turns(self) -> AbstractContextManager[object]:
        """Lets one thread at a time use the features' accelerator, if they are on one."""
        return nullcontext() if device_of(self).type == "cpu" else _ON_DEVICE

    def of_blocks(self, blocks: Sequence[Block]) -> list[Tensor]:
        """The frames of one block, or of several blocks that are each a whole utterance."""
        return [self.of_block(block) for block in blocks]

    def _rows(self, frames: Tensor, block: Block) -> Tensor:
        """Pick the block's rows from the frames of its waveform. The last frame is repeated if they end early."""
        rows = block.rows(self.frame_rate)
        first = rows.start - round(block.offset * self.frame_rate)
        return frames[torch.arange(first, first + len(rows)).clamp(0, len(frames) - 1)]


def windows(waveform: Tensor, sample_rate: int, frame_rate: float, seconds: float) -> Tensor:
    """(frame, sample) windows centred on the frames, with no drift where a hop is not a whole number of samples."""
    size, hop = round(seconds * sample_rate), sample_rate / frame_rate
    centres = (torch.arange(max(int(len(waveform) / hop + 1e-6), 1), dtype=torch.float64) + 0.5) * hop
    padded = nn.functional.pad(waveform, (size // 2, size + int(hop)))
    return padded.unfold(0, size, 1)[centres.long()]
