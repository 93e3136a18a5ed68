"""Whisper's encoder on one thread in each precision, against the processor's limit for its arithmetic.

The limit is the rate of one large matrix product in oneDNN. The error is in standard deviations of each feature.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from common import arguments, best_times, show_table
from copies import files_of
from torch import Tensor, nn

from torchseg._support.numerics import NATIVE_BFLOAT16, Numerics, using
from torchseg.corpus import Corpus
from torchseg.features.encoders import HOP, SAMPLE_RATE, Encoder, load_encoder
from torchseg.features.hub import model_files

MODEL, FRAMES = "openai/whisper-base", 950  # short utterances are joined to about this length
SIZE = 1024  # of the matrices that give the limit


def operations(encoder: Encoder) -> float:
    """Multiplications and additions for `FRAMES` frames, in the convolutions, the linear layers and attention."""
    model = encoder.model
    linear = sum(own.weight.numel() for own in model.modules() if isinstance(own, nn.Linear))
    attention = len(model.layers) * 2 * FRAMES * model.config.d_model
    return 2.0 * FRAMES * (2 * model.conv1.weight.numel() + model.conv2.weight.numel() + linear + attention)


def in_8_bits(encoder: Encoder) -> Encoder:
    """Its linear layers, with a scale for each row of weights and one for each input. The product has no such mode."""
    with warnings.catch_warnings(action="ignore"):
        from torch.ao import quantization

        return quantization.quantize_dynamic(encoder, {nn.Linear: quantization.per_channel_dynamic_qconfig})


def in_bfloat16(encoder: Encoder, waveform: Tensor) -> Tensor:
    with using(Numerics(bfloat16=True)):
        return encoder(waveform)


def large_product(dtype: torch.dtype) -> Callable[[], Tensor]:
    left, right = torch.randn(2, SIZE, SIZE).to(dtype)
    return partial(torch.ops.mkldnn._linear_pointwise, left, right, None, "none", [], "")


@torch.no_grad()
def main() -> None:
    options = arguments(__doc__, "corpus").parse_args()
    torch.set_num_threads(1)
    utterances = Corpus.find(files_of(options.corpus)[:20]).utterances
    waveform = torch.cat([own.read(0, np.inf, SAMPLE_RATE) for own in utterances])[: FRAMES * HOP]
    encoder = load_encoder(MODEL, model_files(MODEL).folder, None)
    ways = {"float32": partial(encoder, waveform), "int8": partial(in_8_bits(encoder), waveform)}
    limits = {"float32": large_product(torch.float32)}
    if NATIVE_BFLOAT16:
        ways["bfloat16"], limits["bfloat16"] = partial(in_bfloat16, encoder, waveform), large_product(torch.bfloat16)
    seconds = best_times({**ways, **{f"limit {name}": task for name, task in limits.items()}}, turns=5)
    exact, rows = ways["float32"](), []
    for name, way in ways.items():
        rate, error = operations(encoder) / seconds[name], ((way() - exact) / exact.std(0)).square().mean().sqrt()
        limit = 2 * SIZE**3 / seconds[f"limit {name}"] if name in limits else None
        share = [round(limit / 1e9), f"{rate / limit:.0%}"] if limit else ["", ""]
        rows.append([name, seconds["float32"] / seconds[name], round(rate / 1e9), *share, f"{error:.3f}"])
    header = ["Precision", "Times as fast", "Billion operations a second", "Limit", "Share of it", "Error"]
    show_table(header, rows, options.json)


if __name__ == "__main__":
    main()
