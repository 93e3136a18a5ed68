"""Pictures of a segmentation, drawn without a display."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from torch import Tensor

from torchseg.features.base import windows


def mapping_matrix(overlap: np.ndarray, words: Sequence, clusters: Sequence, title: str, unit: str) -> Figure:
    figure = Figure(figsize=(3 + 0.2 * len(clusters), 1.4 + 0.22 * len(words)), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(overlap if overlap.size else [[0]], cmap="Blues", aspect="auto"), label=unit)
    axes.set_xticks(range(len(clusters)), list(map(str, clusters)), fontsize=7, parse_math=False)
    axes.set_yticks(range(len(words)), list(map(str, words)), parse_math=False)
    axes.set(xlabel="cluster", title=title)
    return figure


def pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # scripts that the font lacks
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def spectrogram(waveform: Tensor, sample_rate: int) -> np.ndarray:
    """(frequency, time) from 0 (quiet) to 1, with the highest frequency first and 200 columns a second."""
    frames = windows(waveform.diff(prepend=waveform[:1]), sample_rate, 200, 0.008)
    level = 20 * (torch.fft.rfft(frames * torch.hann_window(frames.shape[1]), 256).abs() + 1e-9).log10()
    return ((level - level.max()) / 60 + 1).clamp(0, 1).T.flip(0).numpy()
