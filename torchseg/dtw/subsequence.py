"""Where a short sequence occurs within a long one."""

import numpy as np
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.compiled import Array, kernel
from torchseg.spans import Spans, batches


def subsequence_dtw(query: Tensor, unit_frames: Tensor, regions: Spans) -> tuple[Array, Array]:
    """For each frame, the mean cosine distance and the start of the best match that ends there, within a region.

    The match may be from half to twice the query's length. Its cost is infinite where none fits.
    """
    unit, fresh = normalize(query, dim=1).T.contiguous(), np.ones(len(unit_frames) + 1, bool)
    fresh[regions.rows()], fresh[regions.start], fresh[regions.end] = False, True, True
    sums, starts = np.full((3, len(query) + 2), np.inf, np.float32), np.zeros((3, len(query) + 2), np.int64)
    costs, first = np.empty(len(unit_frames), np.float32), np.empty(len(unit_frames), np.int64)
    for batch in batches(len(unit_frames), 2**14):
        _advance((1 - unit_frames[batch] @ unit).numpy(), batch.start, fresh, sums, starts, costs, first)
    return costs / len(query), first


@kernel
def _advance(
    distances: Array, offset: int, fresh: Array, sums: Array, starts: Array, costs: Array, first: Array
) -> None:
    """Advance the DTW over a batch of frames, keeping only its last three rows.

    Each query frame adds exactly one distance to a path, so paths of different lengths compare fairly.
    """
    for row in range(len(distances)):
        time = offset + row
        now, last, older = time % 3, (time + 2) % 3, (time + 1) % 3
        if fresh[time]:
            sums[:] = np.inf
        sums[last, 1], starts[last, 1] = 0, time
        for j in range(2, sums.shape[1]):
            best, start = sums[last, j - 1], starts[last, j - 1]
            if j > 2 and sums[older, j - 1] < best:
                best, start = sums[older, j - 1], starts[older, j - 1]
            if j > 2 and sums[last, j - 2] + distances[row, j - 3] < best:
                best, start = sums[last, j - 2] + distances[row, j - 3], starts[last, j - 2]
            sums[now, j], starts[now, j] = best + distances[row, j - 2], start
        costs[time], first[time] = sums[now, -1], starts[now, -1]
