"""Features from pretrained speech models, through transformers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchseg._support.arithmetic import product
from torchseg._support.pca import principal_components
from torchseg._support.settings import Settings, positive, share
from torchseg._support.spreading import spread
from torchseg.corpus import Block, Corpus
from torchseg.corpus.audio import AudioError
from torchseg.corpus.audio.levels import gain_for, level_of
from torchseg.corpus.utterance import torchaudio
from torchseg.errors import require, require_positive
from torchseg.features.base import Features
from torchseg.features.chunks import ChunkSettings, in_chunks
from torchseg.features.detection import Loudness, SpeechDetector
from torchseg.features.encoders import HOP, SAMPLE_RATE, Encoder, load_encoder
from torchseg.features.hub import model_files
from torchseg.features.portable import Portable

_LOADING = Lock()


@dataclass(frozen=True)
class ReductionSettings(Settings):
    """How the principal components are learned.

    Args:
        pieces: pieces of the corpus that they are learned from.
        seconds: the length of each piece.
        whitening: 0 keeps the components' variances, and 1 makes them equal.
    """

    pieces: int = positive(96)
    seconds: float = positive(6.0)
    whitening: float = share(0.5)


class Pretrained(Features):
    """Hidden states of HuBERT, WavLM, wav2vec 2.0, XLS-R, MMS or Whisper's encoder, at 50 frames a second.

    Args:
        model: a name on the Hugging Face hub, such as openai/whisper-base, or a local folder.
        layer: the transformer layer, from 1, or a list; by default the upper middle, where words are clearest.
        dim: principal components to keep of each frame; None keeps the layers as they are.
        chunks: how much audio the model sees at once. Whisper takes 1,500 frames at most.
        reduction: how the principal components are learned.
    """

    frame_rate = SAMPLE_RATE / HOP

    def __init__(
        self,
        model: str,
        layer: int | list[int] | None = None,
        dim: int | None = 160,
        *,
        chunks: ChunkSettings = ChunkSettings(),
        reduction: ReductionSettings = ReductionSettings(),
    ) -> None:
        super().__init__()
        self.model, self.layer, self.dim = model, [layer] if isinstance(layer, int) else layer, dim
        require_positive(layer=min(self.layer or [1]), dim=dim)
        self.chunks, self.reduction, self.batch_seconds = chunks, reduction, chunks.frames / self.frame_rate
        self.encoder: Encoder | None = None  # loaded on first use, which cached features spare
        self.register_buffer("anchor", torch.zeros(0))  # follows the device

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as for another process, loads the model itself."""
        state = super().__getstate__()
        return state | {"encoder": None, "_modules": {k: v for k, v in self._modules.items() if k != "encoder"}}

    def sources(self, corpus: Corpus) -> list[Path]:
        folder = Path(self.model)
        found = folder.iterdir() if folder.is_dir() else ()
        return sorted(path for path in found if path.suffix in (".json", ".safetensors", ".bin"))

    def find_origin(self) -> dict[str, str]:
        return {"revision": (found := model_files(self.model)).revision, "digest": found.digest}

    def calibrate(self, corpus: Corpus, sample_rate: int) -> dict[str, Tensor]:
        """Learn the reduction from a sample of the speech, so that the corpus is never held at full width.

        It is always in float32, or a run that is resumed on another processor would get other components.
        """
        if self.dim is None:
            return {}
        pieces = spread(Portable(self, partial(_spoken, sample_rate)), _sample(corpus, sample_rate, self.reduction))
        require(sum(map(len, pieces)) > 1, "found no speech in a sample of the audio")
        sample = torch.cat(pieces)
        scale = sample.std(0) + 1e-6
        components = principal_components(sample / scale, self.dim, self.reduction.whitening)
        # Mixing the components keeps their weights when each dimension is later standardised.
        size = components.shape[1]
        mixing = torch.linalg.qr(torch.randn(size, size, generator=torch.Generator().manual_seed(0)))[0]
        return {"projection": components @ mixing / scale[:, None]}

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        return self._reduced(self._hidden([waveform], sample_rate)[0])

    def of_blocks(self, blocks: Sequence[Block]) -> list[Tensor]:
        states = self._hidden([block.waveform for block in blocks], blocks[0].sample_rate)
        return [self._rows(self._reduced(own), block) for own, block in zip(states, blocks, strict=True)]

    def _reduced(self, frames: Tensor) -> Tensor:
        return product(frames, self.calibration["projection"]) if self.calibration else frames

    @torch.no_grad()
    def _hidden(self, waveforms: list[Tensor], sample_rate: int, exact: bool = False) -> list[Tensor]:
        waveforms = [torchaudio().functional.resample(own, sample_rate, SAMPLE_RATE) for own in waveforms]
        counts = [max(1, len(own) // HOP) for own in waveforms]
        waveforms = [pad(own, (0, count * HOP - len(own))) for own, count in zip(waveforms, counts, strict=True)]
        with self.taking_turns():
            encoder = self._loaded()
            encode = partial(_encoded, encoder, self.chunks, exact or self.dim is None)
            return list(encode(torch.cat(waveforms)).split(counts) if encoder.joins else map(encode, waveforms))

    def _loaded(self) -> Encoder:
        with _LOADING:
            if self.encoder is None:
                found = model_files(self.model, self.origin.get("revision") or None)
                self.require_origin(self.model, found.digest)
                self.encoder = load_encoder(self.model, found.folder, self.layer).to(self.get_buffer("anchor").device)
            return self.encoder


def _encoded(encoder: Encoder, chunks: ChunkSettings, exact: bool, waveform: Tensor) -> Tensor:
    return in_chunks(
        lambda start, stop: encoder(waveform[start * HOP : stop * HOP], exact).cpu(), len(waveform) // HOP, chunks
    )


def _spoken(sample_rate: int, features: Pretrained, waveform: Tensor) -> Tensor:
    """The frames of speech, less their mean, so that voices and rooms take up no components."""
    loudness = Loudness(features.frame_rate)(waveform, sample_rate)[:, 0].numpy()
    frames = features._hidden([waveform], sample_rate, exact=True)[0]
    spoken = frames[SpeechDetector()(loudness[: len(frames)], features.frame_rate).rows()]
    return spoken - spoken.mean(0)


def _sample(corpus: Corpus, sample_rate: int, settings: ReductionSettings) -> list[Tensor]:
    """Pieces spread evenly over the corpus's time."""
    places, pieces = [], []
    for utterance in corpus.utterances:
        count = max(1, int(utterance.duration / settings.seconds))
        places += [(utterance, utterance.start + number * settings.seconds) for number in range(count)]
    for utterance, start in places[:: -(-len(places) // settings.pieces)]:
        try:
            pieces.append(utterance.read(start, start + settings.seconds, sample_rate))
        except AudioError:
            continue  # the pass over the whole corpus reports it
    return [piece * gain_for(level_of(piece.numpy())) for piece in pieces if len(piece)]
