"""Edit distances, compiled so that every sweep can be scored."""

import numpy as np

from torchseg._support.compiled import Array, kernel


@kernel
def edit_distances(a: Array, a_edges: Array, b: Array, b_edges: Array) -> int:
    """The sum of the Levenshtein distances between corresponding pieces of two integer sequences."""
    total, costs = 0, np.empty(len(b) + 1, np.int64)
    for piece in range(len(a_edges) - 1):
        first, size = b_edges[piece], b_edges[piece + 1] - b_edges[piece]
        for j in range(size + 1):
            costs[j] = j
        for i in range(a_edges[piece], a_edges[piece + 1]):
            corner = costs[0]
            costs[0] += 1
            for j in range(size):
                best = min(corner + (a[i] != b[first + j]), costs[j] + 1, costs[j + 1] + 1)
                corner, costs[j + 1] = costs[j + 1], best
        total += costs[size]
    return total
