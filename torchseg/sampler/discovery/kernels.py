"""The inner loops of term discovery."""

import numpy as np

from torchseg._support.compiled import Array, kernel
from torchseg._support.compiled.simd import dot_rows

Scoring = tuple[float, float, float]  # the threshold on distances, the step penalty, and the drop that ends a search


@kernel
def similar_neighbours(vectors: Array, frames: Array, beam: int, least: float, apart: int) -> Array:
    """Pairs of frames, as `earlier << 32 | later`, whose rows are within `beam` and have a product above `least`."""
    found, count = np.empty(len(vectors) * beam, np.int64), 0
    for i in range(len(vectors)):
        for j in range(i + 1, min(i + beam + 1, len(vectors))):
            if abs(frames[i] - frames[j]) >= apart and dot_rows(vectors, i, vectors, j) > least:
                found[count] = min(frames[i], frames[j]) << 32 | max(frames[i], frames[j])
                count += 1
    return found[:count].copy()


@kernel
def _extend(
    unit: Array, a: int, b: int, step: int, rows: int, columns: int, band: int, scoring: Scoring
) -> tuple[int, int, float]:
    """DTW outwards from two frames, to where the sum of (threshold - distance) peaks: both lengths, and that sum."""
    threshold, step_penalty, max_drop = scoring
    old, new = np.full(columns + 2, -np.inf), np.full(columns + 2, -np.inf)
    old[0], best = 0, (0, 0, 0.0)
    for i in range(1, rows + 1):
        new[:] = -np.inf
        peak = -np.inf
        for j in range(max(1, i - band), min(columns, i + band) + 1):
            gain = threshold - 1 + dot_rows(unit, a + step * (i - 1), unit, b + step * (j - 1))
            # Stalling on one frame has a penalty, or steady sounds would match at any length.
            new[j] = max(old[j - 1] + 2 * gain, max(old[j], new[j - 1]) + gain - step_penalty)
            peak = max(peak, new[j])
            if new[j] > best[2]:
                best = (i, j, new[j])
        if peak < best[2] - max_drop:
            break
        old, new = new, old
    return best


@kernel
def align_locally(
    unit: Array, a: Array, b: Array, limits: Array, reach: int, band: int, scoring: Scoring
) -> tuple[Array, Array]:
    """Grow each pair of frames into a pair of spans, as (start, end, start, end) within `limits`, with its cost."""
    spans, costs = np.empty((len(a), 4), np.int64), np.empty(len(a))
    for pair in range(len(a)):
        i, j, (low_i, high_i, low_j, high_j) = a[pair], b[pair], limits[pair]
        rows, columns = min(reach, i - low_i), min(reach, j - low_j)
        back_i, back_j, before = _extend(unit, i - 1, j - 1, -1, rows, columns, band, scoring)
        on_i, on_j, after = _extend(unit, i, j, 1, min(reach, high_i - i), min(reach, high_j - j), band, scoring)
        spans[pair, 0], spans[pair, 1], spans[pair, 2], spans[pair, 3] = i - back_i, i + on_i, j - back_j, j + on_j
        costs[pair] = scoring[0] - (before + after) / max(back_i + back_j + on_i + on_j, 1)
    return spans, costs
