"""The compiled DTW kernel. Each vector lane holds another reference.

Time advances ROWS frames at a step. Their distances to a block of references are computed once, into a ring
that stays in the first-level cache, and every table that is open at that time then grows by ROWS rows held
in registers. Of each table only its newest row is kept.

`tables` is (starts, edges, ends): table t begins at frame `starts[t]` and serves the spans
`edges[t]:edges[t + 1]`, whose `ends` rise. `double` and `weights` may be None, which Numba resolves while
compiling.
"""

import numpy as np

from torchseg.compiled import inner, kernel
from torchseg.compiled.simd import Vec, aligned, exp, fma, like, load, minimum, store, to_float, where_equal

LANES = 32  # references per vector
ROWS = 4
RING = 2 * ROWS
DIMS = 16  # projected dimensions per vector

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


@inner
def _distances(frames: np.ndarray, time: int, block: np.ndarray, columns: int, scale: float, ring: np.ndarray) -> None:
    size, stride = frames.shape[1], columns * LANES
    one = like(load(block, 0, LANES), scale)
    for column in range(columns):
        d0 = d1 = d2 = d3 = one
        for feature in range(size):
            negated = load(block, (column * size + feature) * LANES, LANES)
            d0 = fma(negated, like(one, frames[time, feature]), d0)
            d1 = fma(negated, like(one, frames[time + 1, feature]), d1)
            d2 = fma(negated, like(one, frames[time + 2, feature]), d2)
            d3 = fma(negated, like(one, frames[time + 3, feature]), d3)
        store(ring, time % RING * stride + column * LANES, d0)
        store(ring, (time + 1) % RING * stride + column * LANES, d1)
        store(ring, (time + 2) % RING * stride + column * LANES, d2)
        store(ring, (time + 3) % RING * stride + column * LANES, d3)


@inner
def _cell(above: Vec, left: Vec, corner: Vec, distance: Vec, double: bool | None) -> Vec:
    if double is not None:
        corner = corner + distance
    return minimum(minimum(corner, left), above) + distance


@inner
def _grow(
    newest: np.ndarray,
    at: int,
    ring: np.ndarray,
    time: int,
    corner: Vec,
    no_path: Vec,
    lengths: np.ndarray,
    edge: np.ndarray,
    double: bool | None,
) -> None:
    """Add ROWS rows to the table whose newest row is at `at`, leaving each lane's last column in `edge`."""
    shortest, columns, length = int(lengths[0]), int(lengths[LANES - 1]), load(lengths, 0, LANES)
    stride = columns * LANES
    r0, r1 = time % RING * stride, (time + 1) % RING * stride
    r2, r3 = (time + 2) % RING * stride, (time + 3) % RING * stride
    c0 = c1 = c2 = c3 = e0 = e1 = e2 = e3 = no_path
    done = 0
    for stop in range(shortest, columns + 1):
        for column in range(done, stop):
            here = column * LANES
            above = load(newest, at + here, LANES)
            n0 = _cell(above, c0, corner, load(ring, r0 + here, LANES), double)
            n1 = _cell(n0, c1, c0, load(ring, r1 + here, LANES), double)
            n2 = _cell(n1, c2, c1, load(ring, r2 + here, LANES), double)
            n3 = _cell(n2, c3, c2, load(ring, r3 + here, LANES), double)
            store(newest, at + here, n3)
            corner, c0, c1, c2, c3 = above, n0, n1, n2, n3
        done, reached = stop, like(length, stop)
        e0, e1 = where_equal(length, reached, c0, e0), where_equal(length, reached, c1, e1)
        e2, e3 = where_equal(length, reached, c2, e2), where_equal(length, reached, c3, e3)
    store(edge, 0, e0)
    store(edge, LANES, e1)
    store(edge, 2 * LANES, e2)
    store(edge, 3 * LANES, e3)


@inner
def _align_block(
    frames: np.ndarray,
    tables: Tables,
    block: np.ndarray,
    lengths: np.ndarray,
    scale: float,
    no_path_value: np.ndarray,
    double: bool | None,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int],
    sums: np.ndarray,
) -> None:
    """Fill `sums` with the (span, lane) path sums against one block of references."""
    starts, edges, ends = tables
    newest, ring, edge, pending, slots = scratch
    columns = int(lengths[LANES - 1])
    no_path = like(load(ring, 0, LANES), no_path_value[0])
    oldest = opened = time = 0
    while oldest < len(starts):
        if oldest == opened:
            time = starts[oldest]
        _distances(frames, time, block, columns, scale, ring)
        while opened < len(starts) and starts[opened] < time + ROWS:
            for column in range(columns):
                store(newest, ((opened & (slots - 1)) * columns + column) * LANES, no_path)
            pending[opened] = edges[opened]  # the table's first span without a cost
            opened += 1
        for row in range(time - ROWS + 1, time + 1):  # tables in step with each other read the same distances
            for table in range(oldest, opened):
                height, span = row - starts[table], pending[table]
                if height & (ROWS - 1) or height < 0 or span == edges[table + 1]:
                    continue
                corner = no_path if height else like(no_path, 0)
                at = (table & (slots - 1)) * columns * LANES
                _grow(newest, at, ring, row, corner, no_path, lengths, edge, double)
                while span < edges[table + 1] and ends[span] <= row + ROWS:
                    store(sums, (span - edges[0]) * LANES, load(edge, (ends[span] - row - 1) * LANES, LANES))
                    span += 1
                pending[table] = span
        while oldest < opened and pending[oldest] == edges[oldest + 1]:
            oldest += 1
        time += ROWS


@inner
def _project(costs: np.ndarray, count: int, width: float, weights: np.ndarray, result: np.ndarray, first: int) -> None:
    """Add the RBF kernel of `count` spans' costs, times the block's (lane, dim) weights, to the result."""
    dims = weights.shape[1]
    for span in range(count):
        cost = load(costs, span * LANES, LANES)
        store(costs, span * LANES, exp(cost * cost * like(cost, -0.5 / width**2)))
    for dim in range(0, dims, DIMS):
        for span in range(0, count, 4):  # four spans share each load of weights; `costs` has room for spare ones
            a = b = c = d = like(load(weights, 0, DIMS), 0)
            for lane in range(LANES):
                row, at = load(weights, lane * dims + dim, DIMS), span * LANES + lane
                a = fma(row, like(row, costs[np.uint64(at)]), a)
                b = fma(row, like(row, costs[np.uint64(at + LANES)]), b)
                c = fma(row, like(row, costs[np.uint64(at + 2 * LANES)]), c)
                d = fma(row, like(row, costs[np.uint64(at + 3 * LANES)]), d)
            at, spare = (first + span) * dims + dim, span + 4 - count
            store(result, at, load(result, at, DIMS) + a)
            if spare < 3:
                store(result, at + dims, load(result, at + dims, DIMS) + b)
            if spare < 2:
                store(result, at + 2 * dims, load(result, at + 2 * dims, DIMS) + c)
            if spare < 1:
                store(result, at + 3 * dims, load(result, at + 3 * dims, DIMS) + d)


@inner
def _scatter(costs: np.ndarray, count: int, index: np.ndarray, result: np.ndarray, first: int) -> None:
    for lane in range(LANES):
        if index[lane] >= 0:
            for span in range(count):
                result[index[lane], np.uint64(first + span)] = costs[np.uint64(span * LANES + lane)]


@kernel
def align_piece(
    frames: np.ndarray,
    tables: Tables,
    layout: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    scale: float,
    no_path: np.ndarray,
    double: bool | None,
    width: float,
    weights: np.ndarray | None,
    result: np.ndarray,
) -> None:
    """Write these tables' spans to `result`: (reference, span) costs or, given weights, (span, dim) sums."""
    starts, edges, ends = tables
    references, first_column, lengths, index = layout
    count, widest, batch = edges[-1] - edges[0], int(lengths[-1, -1]) * LANES, 128
    heights = np.empty(count, np.int64)
    slots, reach = 1, 0  # a power of two, no less than the number of tables ever open together
    for table in range(len(starts)):
        for span in range(edges[table], edges[table + 1]):
            heights[span - edges[0]] = ends[span] - starts[table]
        while reach < len(starts) and starts[reach] < ends[edges[table + 1] - 1] + 3 * ROWS:
            reach += 1
        while slots < reach - table:
            slots *= 2
    newest, ring = aligned(slots * widest, no_path), aligned(RING * widest, no_path)
    scratch = newest, ring, aligned(ROWS * LANES, no_path), np.empty(len(starts), np.int64), slots
    sums, costs = aligned(count * LANES, no_path), aligned(batch * LANES, references)
    shares = aligned((heights.max() + 1) * LANES, references)  # by height and lane: one over the path's weight
    for block in range(len(lengths)):
        columns = references[first_column[block] * frames.shape[1] * LANES :]
        _align_block(frames, tables, columns, lengths[block], scale, no_path, double, scratch, sums)
        length = load(lengths, block * LANES, LANES)
        for height in range(len(shares) // LANES):
            store(shares, height * LANES, like(length, 1 / scale) / (length + like(length, height)))
        for first in range(0, count, batch):
            size = min(batch, count - first)
            for span in range(size):
                share = load(shares, heights[first + span] * LANES, LANES)
                store(costs, span * LANES, to_float(load(sums, (first + span) * LANES, LANES)) * share)
            if weights is None:
                _scatter(costs, size, index[block], result, edges[0] + first)
            else:
                _project(costs, size, width, weights[block], result, edges[0] + first)
