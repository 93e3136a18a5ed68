"""A matrix product that keeps only each row's largest entries, so that the rest never leave the registers.

A panel holds `LANES` vectors side by side, as (dim, lane). A tile is the product of `_TILE` queries with one panel.
"""

import numpy as np

from torchseg._support.compiled import Array, inner, kernel
from torchseg._support.compiled.simd import WIDTH, first_lane, fma, lanes_above, like, load, registers, store

LANES, _TILE = 2 * WIDTH, 12 if WIDTH == 16 else 6  # a tile takes three quarters of the registers
_CACHED = 2**16  # floats of the panels that stay in the processor's cache while all the queries pass


@kernel
def in_panels(vectors: Array, rows: Array) -> Array:
    """These rows of the vectors as (panel, dim, lane), with zeros for the row -1."""
    panels = np.zeros((len(rows) // LANES, vectors.shape[1], LANES), np.float32)
    for place, row in enumerate(rows):
        for d in range(vectors.shape[1] if row >= 0 else 0):
            panels[place // LANES, d, place % LANES] = vectors[row, d]
    return panels


@inner
def _multiply(tile: Array, panels: Array, panel: int, least: Array, products: Array, better: Array) -> None:
    """Fill in the (query, lane) products and, as bits, the lanes in which each query's exceed its `least`."""
    dim = panels.shape[1]
    sums = registers(like(load(panels, 0, LANES), 0), _TILE)
    for d in range(dim):
        column = load(panels, (panel * dim + d) * LANES, LANES)
        for query in range(_TILE):
            sums[query] = fma(like(column, tile[d, query]), column, sums[query])
    for query in range(_TILE):
        store(products, query * LANES, sums[query])
        better[query] = lanes_above(sums[query], least[query])


@inner
def _insert(best_rows: Array, best: Array, query: int, row: int, similarity: float) -> None:
    place = best.shape[1] - 1
    while place > 0 and best[query, place - 1] < similarity:
        best[query, place], best_rows[query, place] = best[query, place - 1], best_rows[query, place - 1]
        place -= 1
    best[query, place], best_rows[query, place] = similarity, row


@kernel
def compare(
    panels: Array, first_panel: Array, rows: Array, edges: Array,
    queries: Array, query_edges: Array, asking: Array, first_asking: Array, best_rows: Array, best: Array,
) -> None:  # fmt: skip
    """Compare each list with the queries that ask for it, and update their sorted (query, neighbour) best so far.

    A vector is passed over if its (start, end) `edges` overlap the query's.
    """
    dim, last = panels.shape[1], best.shape[1] - 1
    tile, products = np.zeros((dim, _TILE), np.float32), np.empty((_TILE, LANES), np.float32)
    least, better, step = np.zeros(_TILE, np.float32), np.empty(_TILE, np.int64), max(1, _CACHED // (dim * LANES))
    for number in range(len(first_panel) - 1):
        for block in range(first_panel[number], first_panel[number + 1], step):
            for first in range(first_asking[number], first_asking[number + 1], _TILE):
                count = min(_TILE, first_asking[number + 1] - first)
                for own in range(count):
                    query = asking[first + own]
                    least[own] = best[query, last]
                    for d in range(dim):
                        tile[d, own] = queries[query, d]
                for panel in range(block, min(block + step, first_panel[number + 1])):
                    _multiply(tile, panels, panel, least, products, better)
                    for own in range(count):
                        query, lanes = asking[first + own], better[own]
                        while lanes:
                            lane, lanes = first_lane(lanes), lanes & (lanes - 1)
                            place, similarity = panel * LANES + lane, products[own, lane]
                            apart = edges[place, 1] <= query_edges[query, 0] or edges[place, 0] >= query_edges[query, 1]
                            if similarity > least[own] and rows[place] >= 0 and apart:
                                _insert(best_rows, best, query, rows[place], similarity)
                                least[own] = best[query, last]
