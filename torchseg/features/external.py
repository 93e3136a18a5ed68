"""Features from torchaudio's self-supervised models, or computed elsewhere."""

import pickle
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchseg._support.files import content_digest
from torchseg.corpus import Block, Corpus
from torchseg.corpus.utterance import torchaudio
from torchseg.errors import TorchsegError, one_line, require, require_positive
from torchseg.features.base import Features
from torchseg.features.chunks import ChunkSettings, in_chunks
from torchseg.features.encoders import HOP, SAMPLE_RATE

_FIELD = 400  # samples that one frame sees, in all three families
_LOADING = Lock()


class SelfSupervised(Features):
    """One layer of torchaudio's HuBERT, wav2vec 2.0 or WavLM, at 50 frames a second.

    Args:
        bundle: a name from `torchaudio.pipelines`, such as HUBERT_BASE, WAV2VEC2_XLSR53 or WAVLM_LARGE.
        layer: the transformer layer, from 1.
        checkpoint: a local state dict for that bundle's model; without it, torchaudio downloads the weights.
        architecture: arguments of the model that differ from the bundle's, for a checkpoint of another size.
        chunks: how much audio the model sees at once.
    """

    frame_rate = SAMPLE_RATE / HOP

    def __init__(
        self,
        bundle: str = "HUBERT_BASE",
        layer: int = 7,
        checkpoint: str | None = None,
        architecture: dict[str, Any] | None = None,
        *,
        chunks: ChunkSettings = ChunkSettings(context=50),
    ) -> None:
        super().__init__()
        pipelines = torchaudio().pipelines
        known = isinstance(getattr(pipelines, bundle, None), pipelines.Wav2Vec2Bundle)
        require(known, f"torchaudio has no speech model named {bundle}")
        require(checkpoint or not architecture, "architecture needs a checkpoint")
        layers = (getattr(pipelines, bundle)._params | (architecture or {}))["encoder_num_layers"]
        require(1 <= layer <= layers, f"layer must be 1 to {layers} for {bundle}, not {layer}")
        self.bundle, self.layer, self.checkpoint, self.architecture = bundle, layer, checkpoint, architecture
        self.chunks = chunks
        self.model: nn.Module | None = None  # loaded on first use, so that cached features need no weights
        self.register_buffer("anchor", torch.zeros(0))  # follows the device

    def sources(self, corpus: Corpus) -> list[Path]:
        return [Path(self.checkpoint)] if self.checkpoint else []

    def find_origin(self) -> dict[str, str]:
        return {"digest": content_digest(Path(self.checkpoint))} if self.checkpoint else {}

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        device = self.get_buffer("anchor").device
        with _LOADING:
            self.model = model = self.model or self._load().to(device).eval()
        waveform = torchaudio().functional.resample(waveform.to(device), sample_rate, SAMPLE_RATE)
        frames, margin = max(1, len(waveform) // HOP), (_FIELD - HOP) // 2
        waveform = nn.functional.pad(waveform, (margin, _FIELD))  # centres the frames

        def encode(start: int, stop: int) -> Tensor:
            piece = waveform[None, start * HOP : stop * HOP + 2 * margin]
            if self.checkpoint and getattr(torchaudio().pipelines, self.bundle)._normalize_waveform:
                piece = nn.functional.layer_norm(piece, piece.shape)
            layers, _ = model.extract_features(piece, num_layers=self.layer)  # type: ignore[operator]
            return layers[-1][0]

        return in_chunks(encode, frames, self.chunks)

    def _load(self) -> nn.Module:
        bundle = getattr(torchaudio().pipelines, self.bundle)
        if not self.checkpoint:
            try:
                return bundle.get_model()
            except OSError as error:
                raise TorchsegError(f"could not download {self.bundle} ({error}); give a local checkpoint") from error
        self.require_origin(self.checkpoint, self.find_origin()["digest"])
        build = torchaudio().models.wavlm_model if bundle._model_type == "WavLM" else torchaudio().models.wav2vec2_model
        try:
            model = build(**bundle._params | {"aux_num_out": None} | (self.architecture or {}))
            state = torch.load(self.checkpoint, map_location="cpu", weights_only=True)
            state = {name.removeprefix("model."): value for name, value in state.items()}
            model.load_state_dict({name: value for name, value in state.items() if not name.startswith("aux.")})
        except (RuntimeError, TypeError, AttributeError, EOFError, pickle.UnpicklingError) as error:
            message = f"{self.checkpoint} is not a torchaudio state dict for {self.bundle}: {one_line(error)}"
            raise TorchsegError(message) from error
        return model


class Precomputed(Features):
    """Frames from `<folder>/<utterance id>.npy`, or else `<folder>/<stem>.npy`, each (frame, feature).

    The audio is still read, to find the speech and for listening.

    Args:
        folder: where the arrays are.
        frame_rate: their frames per second.
        cepstral: whether they are cepstra, from the zeroth on.
    """

    def __init__(self, folder: str, frame_rate: float = 100.0, cepstral: bool = False) -> None:
        super().__init__()
        require_positive(frame_rate=frame_rate)
        self.folder, self.frame_rate, self.cepstral = str(Path(folder).absolute()), frame_rate, cepstral

    def sources(self, corpus: Corpus) -> list[Path]:
        paths = [self._path(utterance.id) for utterance in corpus.utterances]
        distinct = len(set(paths)) == len(paths)
        require(distinct, f"{self.folder}: utterances share a stem, so the arrays need their full ids")
        for path, utterance in zip(paths, corpus.utterances, strict=True):
            seconds = len(_array(path, path.stat().st_mtime_ns)) / self.frame_rate
            message = f"{path} lasts {seconds:.2f} s at this frame_rate, but its audio {utterance.duration:.2f} s"
            require(abs(seconds - utterance.duration) <= 0.1 + 3 / self.frame_rate, message)
        return paths

    def of_block(self, block: Block) -> Tensor:
        path = self._path(block.utterance)
        frames, rows = _array(path, path.stat().st_mtime_ns), np.array(block.rows(self.frame_rate), np.int64)
        return torch.from_numpy(frames[rows.clip(max=len(frames) - 1)].astype(np.float32))

    def _path(self, utterance: str) -> Path:
        places = [Path(self.folder, f"{name}.npy") for name in (utterance, utterance.rpartition("/")[2])]
        require(any(place.is_file() for place in places), f"{places[0]}: no such file")
        return places[0] if places[0].is_file() else places[1]


@lru_cache(maxsize=4)
def _array(path: Path, modified: int) -> np.ndarray:
    try:
        frames = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise TorchsegError(f"{path}: not a plain NumPy array") from error
    is_matrix = frames.ndim == 2 and frames.size and frames.dtype.kind in "fiu"
    require(is_matrix, f"{path}: expected (frame, feature) numbers, found {frames.shape}")
    return frames
