"""DTW in torch operations, for any device: all cells of an anti-diagonal are independent."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchseg.dtw.problem import Problem
from torchseg.spans import Spans, batches, runs

# The size of a tile, which bounds the memory.
_TILE_STARTS = 128
_TILE_REFERENCES = 256

LastColumns = Callable[[Tensor, Tensor, Tensor, int, bool], Tensor]


def last_columns(distances: Tensor, starts: Tensor, lengths: Tensor, rows: int, double_diagonal: bool) -> Tensor:
    """The last column of the table of every start and reference, as (start, row, reference).

    Args:
        distances: (frame, reference, column), shared by all starts.
        starts: the frame at which each table begins.
        lengths: the number of columns of each reference.
        rows: the height of the tables. Rows past the last frame hold no meaning.
        double_diagonal: count a diagonal step twice.
    """
    frames, references, columns = distances.shape
    column = torch.arange(columns, device=distances.device)
    reference = torch.arange(references, device=distances.device)
    previous = distances.new_full((len(starts), references, columns), torch.inf)
    diagonal = previous.clone()
    diagonal[..., 0] = 0
    edge = []
    for step in range(rows + columns - 1):
        frame = (starts[:, None] + step - column).clamp(0, frames - 1)
        distance = distances[frame[:, None], reference[:, None], column]
        left = pad(previous[..., :-1], (1, 0), value=torch.inf)
        corner = diagonal + distance if double_diagonal else diagonal
        previous, diagonal = distance + torch.minimum(torch.minimum(previous, left), corner), left
        edge.append(previous[:, reference, lengths - 1])
    steps = torch.arange(rows, device=distances.device)[:, None] + lengths - 1
    return torch.stack(edge, dim=1)[:, steps, reference]


def solve(problem: Problem, last_columns: LastColumns = last_columns) -> Tensor:
    """Work through tiles of starts and references."""
    spans, references, projection = problem.spans, problem.references, problem.projection
    if "tiles" not in references.layouts:
        references.layouts["tiles"] = references.by_length(_TILE_REFERENCES)
    result = problem.frames.new_zeros(len(spans), projection.weights.shape[1] if projection else len(references))

    def on_device(array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=result.device)

    groups = runs(spans.start)
    for batch in batches(len(groups), _TILE_STARTS):
        group = groups[batch]
        here = slice(group.start[0], group.end[-1])
        tables = Spans(spans.start[group.start], spans.end[group.end - 1])
        needed = np.unique(tables.rows())
        frames, starts = problem.frames[on_device(needed)], on_device(np.searchsorted(needed, tables.start))
        table, heights = on_device(np.repeat(np.arange(len(group)), group.lengths)), on_device(spans[here].lengths)
        for indices, block in references.layouts["tiles"]:
            lengths = on_device(references.lengths[indices])
            distances = 1 - torch.einsum("tf,rcf->trc", frames, block).contiguous()
            edges = last_columns(distances, starts, lengths, int(tables.lengths.max()), problem.double_diagonal)
            costs = edges[table, heights - 1] / (heights[:, None] + lengths)
            if projection:
                result[here] += projection.kernel(costs) @ projection.weights[on_device(indices)]
            else:
                result[here, on_device(indices)] = costs
    return result
