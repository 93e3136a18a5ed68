"""Layers of a pretrained model from transformers, for each family of models."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad, scaled_dot_product_attention

from torchseg._support.arithmetic import mixed_precision
from torchseg.errors import TorchsegError, one_line, require

SAMPLE_RATE, HOP = 16_000, 320  # shared by all the families


class Encoder(nn.Module):
    """(frames * HOP,) samples -> (frame, feature), with frame t centred between samples t * HOP and (t + 1) * HOP."""

    joins = False  # whether short utterances get better frames when they are run end to end
    suits_bfloat16 = False  # whether its frames have been measured to find words as well in it

    def __init__(self, model: Any, preprocessor: Any, layers: list[int]) -> None:
        super().__init__()
        self.model, self.preprocessor, self.layers = model, preprocessor, layers

    def forward(self, waveform: Tensor, exact: bool = False) -> Tensor:
        """With `exact`, it multiplies in float32 whatever the run's numerics."""
        inputs = self._inputs(waveform)
        with mixed_precision(inputs.device, self.suits_bfloat16 and not exact):
            states = self._states(inputs)
        return torch.cat([states[layer][0].float() for layer in self.layers], 1)

    def _states(self, inputs: Tensor) -> Sequence[Tensor]:
        """The hidden states before the first layer and after each layer."""
        raise NotImplementedError

    def _padded(self, waveform: Tensor) -> Tensor:
        """The waveform, shifted so that the model's frames are centred."""
        raise NotImplementedError

    def _inputs(self, waveform: Tensor) -> Tensor:
        samples = self._padded(waveform).numpy()
        inputs = self.preprocessor(samples, sampling_rate=SAMPLE_RATE, padding=False, return_tensors="pt")
        return inputs[self.preprocessor.model_input_names[0]].to(next(self.parameters()))


class _Whisper(Encoder):
    joins = True  # it was trained on 30 s at a time
    suits_bfloat16 = True

    def _padded(self, waveform: Tensor) -> Tensor:
        """Its frames are centred on their first sample, and its states trail the sound by another half a frame."""
        return pad(waveform[HOP:], (0, HOP))

    def _states(self, inputs: Tensor) -> Sequence[Tensor]:
        """The encoder's own `forward` insists on 30 s, so its steps are taken here."""
        model, frames = self.model, inputs.shape[2] // 2
        limit = len(model.embed_positions.weight)
        require(frames <= limit, f"Whisper takes {limit} frames at once; lower features.chunks.frames or its context")
        # Were it left transposed, every later sum would be so too, and be copied for each layer norm.
        hidden = gelu(model.conv2(gelu(model.conv1(inputs)))).mT.contiguous() + model.embed_positions.weight[:frames]
        return list(accumulate(model.layers, lambda state, layer: layer(state, None), initial=hidden))


class _Wav2Vec2(Encoder):
    def _padded(self, waveform: Tensor) -> Tensor:
        return pad(waveform, (40, 40))  # a frame sees 400 samples

    def _states(self, inputs: Tensor) -> Sequence[Tensor]:
        return self.model(inputs, output_hidden_states=True).hidden_states


def _attention(
    _: nn.Module, query: Tensor, key: Tensor, value: Tensor, mask: None, scaling: float, **unused: Any
) -> tuple[Tensor, None]:
    """(1, head, frame, feature) -> (1, frame, head, feature), for transformers' `AttentionInterface`.

    On most processors, torch's fused attention gains nothing from bfloat16. One head at a time fits in the cache.
    """
    if query.dtype != torch.bfloat16:
        return scaled_dot_product_attention(query, key, value, scale=scaling).transpose(1, 2), None
    heads = zip(scaling * query[0], key[0], value[0], strict=True)
    return torch.stack([(queries @ keys.T).softmax(1) @ values for queries, keys, values in heads], 1)[None], None


# The default layers, as shares of the depth. XLS-R and MMS are of the type wav2vec2.
# Whisper's upper one is better for English, which it knows, and its lower one for a language that it does not.
_DEPTHS = {"whisper": [0.67, 0.8], "hubert": [0.75], "wavlm": [0.75], "wav2vec2": [0.6]}


def load_encoder(name: str, folder: Path, layers: list[int] | None) -> Encoder:
    """Load a model up to the last of these layers. Code that comes with a model is never run."""
    with _transformers(name) as transformers:
        settings, _ = transformers.PreTrainedConfig.get_config_dict(folder)
        family = settings.get("model_type")
        require(family in _DEPTHS, f"{name} is a model of type {family}; the types supported are {', '.join(_DEPTHS)}")
        config = transformers.CONFIG_MAPPING[family].from_dict(settings)
        depth, whisper = config.num_hidden_layers, family == "whisper"
        layers = layers or sorted({max(1, round(share * depth)) for share in _DEPTHS[family]})
        require((last := max(layers)) <= depth, f"layer must be 1 to {depth} for {name}, not {last}")
        require(whisper or config.inputs_to_logits_ratio == HOP, f"{name} does not make 50 frames a second")
        config.update({"encoder_layers": last, "decoder_layers": 0} if whisper else {"num_hidden_layers": last})
        config.add_adapter = False
        model, loading = transformers.MODEL_MAPPING[type(config)].from_pretrained(
            folder, config=config, dtype=torch.float32, weights_only=True, output_loading_info=True
        )
        if whisper:
            transformers.AttentionInterface.register("torchseg", _attention)
            model.set_attn_implementation("torchseg")
        kind = transformers.WhisperFeatureExtractor if whisper else transformers.Wav2Vec2FeatureExtractor
        preprocessor = kind.from_pretrained(folder)
    missing = [key for key in loading["missing_keys"] if not key.startswith(("decoder.", "masked_spec_embed"))]
    require(not missing, f"{name} has no weights for {min(missing, default='')}")
    require(preprocessor.sampling_rate == SAMPLE_RATE, f"{name} is not a model of 16 kHz speech")
    if not whisper and config.do_stable_layer_norm:
        model.encoder.layer_norm = nn.Identity()  # it comes after the layers, and is no part of any
    return (_Whisper(model.encoder, preprocessor, layers) if whisper else _Wav2Vec2(model, preprocessor, layers)).eval()


@contextmanager
def _transformers(name: str) -> Iterator[Any]:
    """The library, kept from listing the weights that are left out on purpose."""
    try:
        import transformers
    except ImportError:
        raise TorchsegError("Pretrained needs torchseg's `pretrained` extra (pip install transformers)") from None
    verbosity, had_bars = transformers.logging.get_verbosity(), transformers.logging.is_progress_bar_enabled()
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except TorchsegError:
        raise
    except Exception as error:  # a mistyped field in its config can cause any kind
        raise TorchsegError(f"could not load {name}: {one_line(error)}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)
        if had_bars:
            transformers.logging.enable_progress_bar()
