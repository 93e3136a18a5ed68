"""DTW in Triton: one program sweeps the anti-diagonals of a few tables, holding two of them in registers."""

import torch
import triton
import triton.language as tl
from torch import Tensor

_REFERENCES_PER_PROGRAM = 8


@triton.jit
def sweep(  # type: ignore[no-untyped-def]  # Triton reads annotations as its own types
    distances,
    starts,
    lengths,
    edges,
    frames,
    references,
    columns,
    rows,
    DOUBLE_DIAGONAL: tl.constexpr,
    REFERENCES: tl.constexpr,
    COLUMNS: tl.constexpr,
):
    table = tl.program_id(0).to(tl.int64)
    reference = tl.program_id(1) * REFERENCES + tl.arange(0, REFERENCES)[:, None]
    column = tl.arange(0, COLUMNS)[None, :] + tl.zeros((REFERENCES, COLUMNS), tl.int32)
    start = tl.load(starts + table)
    length = tl.load(lengths + reference, mask=reference < references, other=0)
    previous = tl.full((REFERENCES, COLUMNS), float("inf"), tl.float32)
    diagonal = tl.where(column == 0, 0.0, previous)
    step = 0
    while step < rows + columns - 1:
        row = step - column
        inside = (row >= 0) & (row < rows) & (column < length)
        cell = ((start + row) * references + reference) * columns + column
        distance = tl.load(distances + cell, mask=inside & (start + row < frames), other=0.0)
        left = tl.where(column == 0, float("inf"), tl.gather(previous, tl.maximum(column - 1, 0), 1))
        if DOUBLE_DIAGONAL:
            diagonal += distance
        previous = distance + tl.minimum(tl.minimum(previous, left), diagonal)
        diagonal = left
        tl.store(edges + (table * rows + row) * references + reference, previous, inside & (column == length - 1))
        step += 1


def last_columns(distances: Tensor, starts: Tensor, lengths: Tensor, rows: int, double_diagonal: bool) -> Tensor:
    """As `antidiagonal.last_columns`."""
    frames, references, columns = distances.shape
    edges = distances.new_empty(len(starts), rows, references)
    grid = (len(starts), triton.cdiv(references, _REFERENCES_PER_PROGRAM))
    constants = double_diagonal, _REFERENCES_PER_PROGRAM, triton.next_power_of_2(columns)
    with torch.cuda.device_of(distances):
        sweep[grid](distances, starts, lengths, edges, frames, references, columns, rows, *constants)
    return edges
