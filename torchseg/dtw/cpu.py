"""DTW for CPUs. Each vector lane holds one reference, and the spans are split into pieces for the threads."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support.compiled.simd import aligned
from torchseg._support.threads import thread_map
from torchseg.dtw.cpu_kernels import DIMS, LANES, ONE, ROWS, align_piece
from torchseg.dtw.problem import Problem, References
from torchseg.spans import Spans, runs

_MIN_PIECES_PER_THREAD = 3  # so that the threads finish at about the same time
_MAX_PIECE_SPANS = 2**14  # bounds the memory
_COARSEST_SCALE = 32  # integer steps per unit of distance; with fewer, 16 bits err too much and floats are used
_FINEST_SCALE = ONE // 4
_FEATURE_SCALE = 2**8 * ONE**0.5  # scales features to 16 bits, so that the high half of a product is in units of ONE


class _Layout(NamedTuple):
    frames: np.ndarray  # flat (column, feature, lane), block after block
    first_column: np.ndarray  # (block + 1,)
    lengths: np.ndarray  # (block, lane); spare lanes repeat the block's last reference
    order: np.ndarray  # (block, lane) into the references; -1 in spare lanes


def _lay_out(references: References, quantised: bool) -> _Layout:
    blocks = references.by_length(LANES)
    first_column = np.r_[0, np.cumsum([frames.shape[1] for _, frames in blocks])]
    size = references.frames.shape[1]
    flat = aligned((first_column[-1] + 1) * size * LANES, np.zeros(0, np.int16 if quantised else np.float32))
    index, signs = np.full((len(blocks), LANES), -1), (-1) ** np.arange(size)[::-1, None]
    for block, (indices, frames) in enumerate(blocks):
        columns = flat.reshape(-1, size, LANES)[first_column[block] : first_column[block + 1]]
        columns[..., : len(indices)] = signs * _features(frames.permute(1, 2, 0), quantised)
        index[block, : len(indices)] = indices
    lengths = np.where(index < 0, references.lengths.max(), references.lengths[index])
    return _Layout(flat, first_column, lengths.astype(np.uint16 if quantised else np.float32), index)


def _features(frames: Tensor, quantised: bool) -> np.ndarray:
    return (frames * _FEATURE_SCALE).round().short().numpy() if quantised else frames.numpy()


def _number_format(problem: Problem) -> tuple[int | None, np.ndarray]:
    """Choose between 16-bit integers and floats.

    Return the integer steps per unit of distance, or None for floats, and the value that stands for "no path". The
    kernel works in that value's dtype.
    """
    # A distance is at most 2, and a path's total weight is at most the sum of the two lengths, so no sum overflows.
    scale = 0xFFFF // (2 * (int(problem.spans.lengths.max() + problem.references.lengths.max()) + 2))
    if problem.quantise and scale >= _COARSEST_SCALE:
        return (scale := min(scale, _FINEST_SCALE)), np.array([0xFFFF - 2 * scale], np.uint16)
    return None, np.array([np.inf], np.float32)


def _pieces(heights: np.ndarray, spans: int) -> Spans:
    """Split the DTW tables into ranges of equal work.

    There are few ranges, because neighbouring ones both compute the distances of the frames that they share.
    """
    threads = torch.get_num_threads()
    count = threads * max(_MIN_PIECES_PER_THREAD, math.ceil(spans / _MAX_PIECE_SPANS / threads))
    return runs((heights.cumsum() - heights) * count // heights.sum())


def solve(problem: Problem) -> Tensor:
    spans, references, projection = problem.spans, problem.references, problem.projection
    scale, no_path = _number_format(problem)
    if (kind := f"lanes of {no_path.dtype}") not in references.layouts:
        references.layouts[kind] = _lay_out(references, bool(scale))
    layout, frames = references.layouts[kind], np.pad(_features(problem.frames, bool(scale)), ((0, ROWS), (0, 0)))
    frames = frames.repeat(4 // frames.itemsize, 1).view(np.uint32)
    weights, width = None, 1.0
    if projection:
        dim, width = projection.weights.shape[1], projection.width
        padded = np.pad(projection.weights.float().numpy(), ((0, 1), (0, -dim % DIMS)))  # row -1: spare lanes
        weights = aligned(layout.order.size * padded.shape[1], padded).reshape(*layout.order.shape, -1)
        weights[:] = padded[layout.order]
        result = aligned(len(spans) * padded.shape[1], padded).reshape(len(spans), -1)
    else:
        result = np.empty((len(references), len(spans)), np.float32)
    groups = runs(spans.start)
    starts, edges = spans.start[groups.start].astype(np.int64), np.r_[groups.start, len(spans)]
    ends, double = spans.end.astype(np.int64), problem.double_diagonal or None

    def align(piece: tuple[int, int]) -> None:
        first, last = piece
        tables = starts[first:last], edges[first : last + 1], ends
        align_piece(frames, tables, tuple(layout), scale, no_path, double, width, weights, result)

    thread_map(align, _pieces(spans[groups.end - 1].lengths, len(spans)))
    return torch.from_numpy(result[:, :dim] if projection else result.T)
