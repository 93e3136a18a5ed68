"""The one DTW function, and its choice of back end."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.dtw import antidiagonal, cpu, cuda
from torchseg.dtw.problem import Backend, Problem, Projection, References
from torchseg.errors import require
from torchseg.spans import Spans, batches


@torch.no_grad()
def dtw(
    frames: Tensor,
    spans: Spans,
    references: References,
    *,
    double_diagonal: bool = True,
    quantise: bool = False,
    projection: Projection | None = None,
    backend: Backend | None = None,
) -> Tensor:
    """The cost of aligning every span with every reference, as a (span, reference) matrix.

    A cost is the least sum of cosine distances along a path, divided by the sum of the two lengths. Spans
    that start on the same frame share one table, whose row n holds the cost of the span of n frames.

    Args:
        frames: (frame, feature) matrix that the spans point into.
        spans: in any order; they may overlap.
        references: on the same device as `frames`.
        double_diagonal: count a diagonal step twice, so that every path has the same total weight.
        quantise: let the CPU kernel work in 16-bit integers, which is faster and errs by about 1e-3.
        projection: return (span, dim) projections of the costs instead of the costs.
        backend: by default, the best one for the device of `frames`.
    """
    require(frames.shape[1] == references.frames.shape[1], "spans and references differ in feature size")
    if len(spans) == 0:
        return frames.new_zeros(0, projection.weights.shape[1] if projection else len(references))
    first, last = int(spans.start.min()), int(spans.end.max())
    require(first >= 0 and last <= len(frames) and spans.lengths.min() > 0, "a span is empty or out of range")
    order = np.lexsort((spans.end, spans.start))
    unit = normalize(frames[first:last].float(), dim=1).contiguous()
    problem = Problem(unit, spans[order].shifted(-first), references, double_diagonal, quantise, projection)
    result = (backend or backend_for(frames.device))(problem)
    return result if np.all(np.diff(order) == 1) else result[torch.as_tensor(np.argsort(order))]


def pairwise_dtw(sequences: References, **options: Any) -> Tensor:
    """The symmetric matrix of costs among sequences, computing little more than one triangle."""
    spans = Spans.adjacent(sequences.lengths)
    costs = sequences.frames.new_empty(len(spans), len(spans))
    for block in batches(len(spans), 512):
        part = dtw(sequences.frames, spans[block.start :], References.cut(sequences.frames, spans[block]), **options)
        costs[block.start :, block], costs[block, block.start :] = part, part.T
        costs[block, block] = (costs[block, block] + costs[block, block].T) / 2
    return costs


def backend_for(device: torch.device) -> Backend:
    return {"cpu": cpu.solve, "cuda": cuda.solve}.get(device.type, antidiagonal.solve)
