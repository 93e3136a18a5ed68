"""The compiled DTW kernel. Each vector lane holds another reference.

Time advances by bands of ROWS frames. A band's distances to a block of references are computed once and stay
in the first-level cache, and every table that is open at that time then grows by the band's rows, held in
registers. Of each table only its newest row is kept.

`tables` is (starts, edges, ends): table t begins at frame `starts[t]` and serves the spans
`edges[t]:edges[t + 1]`, whose `ends` rise. `double` and `weights` may be None, which Numba resolves while
compiling.
"""

import numpy as np

from torchseg.compiled import Array, inner, kernel, simd
from torchseg.compiled.simd import WIDTH, Vec, aligned, fma, like, load, minimum, registers, store

LANES = 2 * WIDTH  # references per vector: a register of 16-bit sums
ROWS = 4  # more are no faster
SHARING = 8  # spans projected with each load of weights

Tables = tuple[Array, Array, Array]


@inner
def _distances(frames: Array, time: int, block: Array, columns: int, scale: float, band: Array) -> None:
    """Fill the (column, row, lane) `band` for ROWS frames from `time`."""
    size, one = frames.shape[1], like(load(block, 0, LANES), scale)
    for column in range(columns):
        distances = registers(one, ROWS)
        for feature in range(size):
            negated = load(block, (column * size + feature) * LANES, LANES)
            for row in range(ROWS):
                distances[row] = fma(negated, like(one, frames[np.uint64(time + row), feature]), distances[row])
        for row in range(ROWS):
            store(band, (column * ROWS + row) * LANES, distances[row])


@inner
def _grow(
    newest: Array,
    at: int,
    band: Array,
    first: int,
    rows: int,
    corner: Vec,
    no_path: Vec,
    lengths: Array,
    edge: Array,
    double: bool | None,
) -> None:
    """Add rows of the band to the table whose newest row is at `at`, leaving each lane's last column in `edge`.

    `rows` must be a constant, so that the loops over it unroll.
    """
    left, length, done = registers(no_path, ROWS), load(lengths, 0, LANES), 0
    for stop in range(int(lengths[0]), int(lengths[LANES - 1]) + 1):
        for column in range(done, stop):
            cell = load(newest, at + column * LANES, LANES)
            diagonal, corner = corner, cell
            for row in range(rows):
                distance = load(band, (column * ROWS + first + row) * LANES, LANES)
                if double is not None:
                    diagonal = diagonal + distance
                cell = minimum(minimum(diagonal, left[row]), cell) + distance
                diagonal, left[row] = left[row], cell
            store(newest, at + column * LANES, cell)
        done = stop
        for row in range(rows):
            place = (first + row) * LANES
            store(edge, place, simd.where_equal(length, like(length, stop), left[row], load(edge, place, LANES)))


@inner
def _align_block(
    frames: Array,
    tables: Tables,
    block: Array,
    lengths: Array,
    scale: float,
    no_path_value: Array,
    double: bool | None,
    scratch: tuple[Array, Array, Array, Array, int],
    sums: Array,
) -> None:
    """Fill `sums` with the (span, lane) path sums against one block of references."""
    starts, edges, ends = tables
    newest, band, edge, pending, slots = scratch
    columns = int(lengths[LANES - 1])
    no_path = like(load(band, 0, LANES), no_path_value[0])
    oldest = opened = time = 0
    while oldest < len(starts):
        if oldest == opened:
            time = starts[oldest]
        _distances(frames, time, block, columns, scale, band)
        while opened < len(starts) and starts[opened] < time + ROWS:
            for column in range(columns):
                store(newest, ((opened & (slots - 1)) * columns + column) * LANES, no_path)
            pending[opened] = edges[opened]  # the table's first span without a cost
            opened += 1
        for table in range(oldest, opened):
            span, late, at = pending[table], starts[table] - time, (table & (slots - 1)) * columns * LANES
            if span == edges[table + 1]:
                continue
            corner = no_path if late < 0 else like(no_path, 0)
            first, stop = max(late, 0), min(ends[edges[table + 1] - 1] - time, ROWS)
            if first == 0 and stop > ROWS // 2:
                _grow(newest, at, band, 0, ROWS, corner, no_path, lengths, edge, double)
            else:  # the table begins or ends within the band
                for row in range(first, stop):
                    _grow(newest, at, band, row, 1, corner, no_path, lengths, edge, double)
                    corner = no_path
            while span < edges[table + 1] and ends[span] <= time + ROWS:
                store(sums, (span - edges[0]) * LANES, load(edge, (ends[span] - time - 1) * LANES, LANES))
                span += 1
            pending[table] = span
        while oldest < opened and pending[oldest] == edges[oldest + 1]:
            oldest += 1
        time += ROWS


@inner
def _project(costs: Array, count: int, width: float, weights: Array, result: Array, first: int) -> None:
    """Add the RBF kernel of `count` spans' costs, times the block's (lane, dim) weights, to the result."""
    dims = weights.shape[1]
    for span in range(count):
        cost = load(costs, span * LANES, LANES)
        store(costs, span * LANES, simd.exp(cost * cost * like(cost, -0.5 / width**2)))
    for dim in range(0, dims, WIDTH):
        for span in range(0, count, SHARING):  # `costs` has room for spare ones
            totals = registers(like(load(weights, 0, WIDTH), 0), SHARING)
            for lane in range(LANES):
                row = load(weights, lane * dims + dim, WIDTH)
                for k in range(SHARING):
                    totals[k] = fma(row, like(row, costs[np.uint64((span + k) * LANES + lane)]), totals[k])
            for k in range(SHARING):
                if span + k < count:
                    at = (first + span + k) * dims + dim
                    store(result, at, load(result, at, WIDTH) + totals[k])


@inner
def _scatter(costs: Array, count: int, index: Array, result: Array, first: int) -> None:
    """Write (span, lane) costs to the rows `index` of the result, turning squares of them in registers."""
    whole = count - count % WIDTH
    for lane in range(0, LANES, WIDTH):
        for span in range(0, whole, WIDTH):
            square = registers(load(costs, 0, WIDTH), WIDTH)
            for k in range(WIDTH):
                square[k] = load(costs, (span + k) * LANES + lane, WIDTH)
            simd.transpose(square)
            for k in range(WIDTH):
                if index[lane + k] >= 0:
                    store(result, index[lane + k] * result.shape[1] + first + span, square[k])
    for span in range(whole, count):
        for lane in range(LANES):
            if index[lane] >= 0:
                result[index[lane], first + span] = costs[span * LANES + lane]


@kernel
def align_piece(
    frames: Array,
    tables: Tables,
    layout: tuple[Array, Array, Array, Array],
    scale: float,
    no_path: Array,
    double: bool | None,
    width: float,
    weights: Array | None,
    result: Array,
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
        while reach < len(starts) and starts[reach] < ends[edges[table + 1] - 1] + ROWS:
            reach += 1
        while slots < reach - table:
            slots *= 2
    newest, band = aligned(slots * widest, no_path), aligned(ROWS * widest, no_path)
    scratch = newest, band, aligned(ROWS * LANES, no_path), np.empty(len(starts), np.int64), slots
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
                store(costs, span * LANES, simd.to_float(load(sums, (first + span) * LANES, LANES)) * share)
            if weights is None:
                _scatter(costs, size, index[block], result, edges[0] + first)
            else:
                _project(costs, size, width, weights[block], result, edges[0] + first)
