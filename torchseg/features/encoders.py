"""One layer of a pretrained model from transformers, for each family of models."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from torchseg.errors import TorchsegError, one_line, require

SAMPLE_RATE, HOP = 16_000, 320  # shared by all the families


class Encoder(nn.Module):
    """(frames * HOP,) samples -> (frame, feature), with frame t centred between samples t * HOP and (t + 1) * HOP."""

    def __init__(self, model: Any, preprocessor: Any) -> None:
        super().__init__()
        self.model, self.preprocessor = model, preprocessor

    def _inputs(self, waveform: Tensor) -> Tensor:
        inputs = self.preprocessor(waveform.numpy(), sampling_rate=SAMPLE_RATE, padding=False, return_tensors="pt")
        return inputs[self.preprocessor.model_input_names[0]].to(next(self.parameters()))


class _Whisper(Encoder):
    def forward(self, waveform: Tensor) -> Tensor:
        """The encoder's own `forward` insists on 30 s, so its steps are taken here."""
        model, frames = self.model, len(waveform) // HOP
        mel = self._inputs(pad(waveform[HOP // 2 :], (0, HOP // 2)))  # its frames are centred on their first sample
        hidden = gelu(model.conv2(gelu(model.conv1(mel)))).transpose(1, 2) + model.embed_positions.weight[:frames]
        for layer in model.layers:
            hidden = layer(hidden, None)
        return hidden[0]


class _Wav2Vec2(Encoder):
    def forward(self, waveform: Tensor) -> Tensor:
        return self.model(self._inputs(pad(waveform, (40, 40)))).last_hidden_state[0]  # a frame sees 400 samples


# The share of the layers after which words are told apart best. XLS-R and MMS are of the type wav2vec2.
_DEPTHS = {"whisper": 0.8, "hubert": 0.75, "wavlm": 0.75, "wav2vec2": 0.6}


def load_encoder(name: str, layer: int | None) -> Encoder:
    """Without the layers after `layer`. Code that comes with a model is never run."""
    with _transformers(name) as transformers:
        settings, _ = transformers.PreTrainedConfig.get_config_dict(name)
        family = settings.get("model_type")
        require(family in _DEPTHS, f"{name} is a model of type {family}; the types supported are {', '.join(_DEPTHS)}")
        config = transformers.CONFIG_MAPPING[family].from_dict(settings)
        layers, whisper = config.num_hidden_layers, family == "whisper"
        layer = layer or max(1, round(_DEPTHS[family] * layers))
        require(layer <= layers, f"layer must be 1 to {layers} for {name}, not {layer}")
        require(whisper or config.inputs_to_logits_ratio == HOP, f"{name} does not make 50 frames a second")
        config.update({"encoder_layers": layer, "decoder_layers": 0} if whisper else {"num_hidden_layers": layer})
        config.add_adapter = False
        model, loading = transformers.MODEL_MAPPING[type(config)].from_pretrained(
            name, config=config, dtype=torch.float32, weights_only=True, output_loading_info=True
        )
        kind = transformers.WhisperFeatureExtractor if whisper else transformers.Wav2Vec2FeatureExtractor
        preprocessor = kind.from_pretrained(name)
    missing = [key for key in loading["missing_keys"] if not key.startswith(("decoder.", "masked_spec_embed"))]
    require(not missing, f"{name} has no weights for {min(missing, default='')}")
    require(preprocessor.sampling_rate == SAMPLE_RATE, f"{name} is not a model of 16 kHz speech")
    if not whisper and config.do_stable_layer_norm:
        model.encoder.layer_norm = nn.Identity()  # it comes after the layers, and is no part of any
    return (_Whisper(model.encoder, preprocessor) if whisper else _Wav2Vec2(model, preprocessor)).eval()


@contextmanager
def _transformers(name: str) -> Iterator[Any]:
    """The library, kept from listing the weights that are left out on purpose."""
    try:
        import transformers
    except ImportError:
        raise TorchsegError("Pretrained needs torchseg's `pretrained` extra (pip install transformers)") from None
    from safetensors import SafetensorError

    is_path = Path(name).is_absolute() or name.startswith((".", "~"))
    require(not is_path or Path(name, "config.json").is_file(), f"{name}: no such folder with a config.json")
    verbosity, had_bars = transformers.logging.get_verbosity(), transformers.logging.is_progress_bar_enabled()
    transformers.logging.set_verbosity_error()
    if Path(name).is_dir():  # a download keeps its bar
        transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except TorchsegError:
        raise
    except (OSError, ValueError, RuntimeError, SafetensorError) as error:
        raise TorchsegError(f"could not load {name} as a local folder or from the hub: {one_line(error)}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)
        if had_bars:
            transformers.logging.enable_progress_bar()
