"""The best paths through all the stretches of a lattice at once.

Spans run from node `start`, which rises, to node `end`. `first_node` is the lattice's, and `weights` are the spans'.
"""

import numpy as np

from torchseg._support.compiled import Array, kernel

_BISECTIONS = 12


@kernel
def best_spans(start: Array, end: Array, weights: Array, first_node: Array) -> Array:
    """The rows of the spans on the best path through each stretch, rising."""
    forward, incoming = np.full(first_node[-1], -np.inf), np.full(first_node[-1], -1)
    forward[first_node[:-1]] = 0
    for span in range(len(start)):
        if forward[start[span]] + weights[span] > forward[end[span]]:
            forward[end[span]], incoming[end[span]] = forward[start[span]] + weights[span], span
    chosen = np.zeros(len(start), np.bool_)
    for node in first_node[1:] - 1:
        while incoming[node] >= 0:
            chosen[incoming[node]] = True
            node = start[incoming[node]]
    return np.flatnonzero(chosen)


def bonus_for(tokens: float, start: Array, end: Array, weights: Array, first_node: Array, limit: float) -> float:
    """The log weight, within the limit, that each span must gain for the best paths to hold so many tokens.

    Bisection works, since a larger bonus never gives fewer tokens.
    """
    low, high = -limit, limit
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_few = len(best_spans(start, end, weights + middle, first_node)) < tokens
        low, high = (middle, high) if too_few else (low, middle)
    return middle


@kernel
def max_marginals(start: Array, end: Array, weights: Array, first_node: Array) -> tuple[Array, Array]:
    """The max-marginals of the nodes and of the spans.

    A node's is the log weight of the best path with a boundary there, less that of the best path without one.
    A span's is the log weight of the best path that contains it, less that of the best path of all.
    """
    forward, backward = np.full(first_node[-1], -np.inf), np.full(first_node[-1], -np.inf)
    forward[first_node[:-1]], backward[first_node[1:] - 1] = 0, 0
    for span in range(len(start)):
        forward[end[span]] = max(forward[end[span]], forward[start[span]] + weights[span])
    for span in range(len(start) - 1, -1, -1):
        backward[start[span]] = max(backward[start[span]], backward[end[span]] + weights[span])
    without, through = np.full(len(forward), -np.inf), forward[start] + weights + backward[end]
    for span in range(len(start)):
        for node in range(start[span] + 1, end[span]):
            without[node] = max(without[node], through[span])
    best = np.repeat(backward[first_node[:-1]], np.diff(first_node))
    return forward + backward - without, through - best[start]


@kernel
def span_posteriors(start: Array, end: Array, weights: Array, first_node: Array) -> Array:
    """The chance that each span is on the path, by the forward-backward algorithm."""
    forward, backward = np.full(first_node[-1], -np.inf), np.full(first_node[-1], -np.inf)
    forward[first_node[:-1]], backward[first_node[1:] - 1] = 0, 0
    for span in range(len(start)):
        forward[end[span]] = np.logaddexp(forward[end[span]], forward[start[span]] + weights[span])
    for span in range(len(start) - 1, -1, -1):
        backward[start[span]] = np.logaddexp(backward[start[span]], backward[end[span]] + weights[span])
    totals = np.repeat(backward[first_node[:-1]], np.diff(first_node))
    return np.exp(forward[start] + weights + backward[end] - totals[start])
