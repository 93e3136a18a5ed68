"""The compiled DTW kernel. Each vector lane holds another reference.

Time advances by bands of ROWS frames. A band's distances to a block of references are computed once and stay
in the first-level cache, and the tables that are open at that time then grow by the band's rows, two at once and in
registers. Of each table only its newest row is kept.

`tables` is (starts, edges, ends): table t begins at frame `starts[t]` and serves the spans
`edges[t]:edges[t + 1]`, whose `ends` rise. `scale`, `double` and `weights` may be None, which Numba resolves while
compiling.
"""

import numpy as np

from torchseg._support.compiled import Array, inner, kernel, simd
from torchseg._support.compiled.simd import WIDTH, Vec, aligned, fma, like, load, maximum, minimum, registers, store

LANES = 2 * WIDTH  # references per vector, which fill one register with 16-bit sums
ROWS = 4  # frames per band; more are no faster
DIMS = 16  # output dimensions that are projected at once
SPANS_PER_LOAD = WIDTH // 2  # spans that are projected with each load of the weights
ONE = 2**13  # a cosine of 1, in 16 bits
_PAIR = 2 * ROWS

Tables = tuple[Array, Array, Array]


@inner
def _distances(frames: Array, time: int, block: Array, columns: int, scale: int | None, band: Array) -> None:
    """Fill the (column, row, lane) `band` for ROWS frames from `time`.

    The references' features are stored with alternating signs, and each step here negates the running sum. The signs
    cancel, and so do the errors of the 16-bit products, which always round down.
    """
    size, zero, together = frames.shape[1], like(load(block, 0, LANES), 0), 1 if scale is None else 2
    one = like(zero, 1 if scale is None else ONE + ONE // 2 // scale)  # with half a step, for rounding
    for column in range(0, columns, together):
        cosines = registers(zero, _PAIR)
        for feature in range(size):
            for k in range(together):
                theirs = load(block, ((column + k) * size + feature) * LANES, LANES)
                for row in range(ROWS):
                    ours = simd.repeated(zero, frames[np.uint64(time + row), feature])
                    cosines[k * ROWS + row] = simd.multiply_subtract(theirs, ours, cosines[k * ROWS + row])
        for k in range(together * ROWS):
            distance = one - cosines[k]
            if scale is not None:
                distance = simd.multiply_subtract(distance, like(zero, 2**16 // ONE * scale), zero)
                distance = minimum(maximum(distance, zero), like(zero, 2 * scale))
            store(band, (column * ROWS + k) * LANES, distance)


@inner
def _grow(
    scratch: tuple[Array, Array, Array, Array],
    tables: tuple[tuple[int, int, Vec], ...],
    first: int,
    rows: int,
    no_path: Vec,
    lengths: tuple[Vec, Array],
    double: bool | None,
) -> None:
    """Extend one or two DTW tables by `rows` rows of the band, and write each lane's last column to the sums.

    Each of `tables` holds the offset of its newest row in `newest`, the offset of the band's rows in `places`, and
    the value of the cell to the left of its newest row.
    `rows` must be a constant, so that the loops over it unroll.
    """
    newest, band, places, sums = scratch
    left, corners, (length, distinct), done = registers(no_path, _PAIR), registers(no_path, 2), lengths, 0
    for k in range(len(tables)):
        corners[k] = tables[k][2]
    for stop in distinct:
        for column in range(done, stop):
            cells, diagonals = registers(no_path, 2), registers(no_path, 2)
            for k in range(len(tables)):
                cells[k] = load(newest, tables[k][0] + column * LANES, LANES)
                diagonals[k], corners[k] = corners[k], cells[k]
            for row in range(rows):
                distance = load(band, (column * ROWS + first + row) * LANES, LANES)
                for k in range(len(tables)):
                    diagonal, before = diagonals[k] if double is None else diagonals[k] + distance, left[2 * row + k]
                    cells[k] = left[2 * row + k] = minimum(minimum(diagonal, before), cells[k]) + distance
                    diagonals[k] = before
            for k in range(len(tables)):
                store(newest, tables[k][0] + column * LANES, cells[k])
        for row in range(rows):
            for k in range(len(tables)):
                place, last = places[np.uint64(tables[k][1] + first + row)], left[2 * row + k]
                if done:
                    last = simd.where_equal(length, like(length, stop), last, load(sums, place, LANES))
                store(sums, place, last)
        done = stop


@inner
def _align_block(
    frames: Array,
    plan: tuple[Array, Array, Array, int],
    block: Array,
    lengths: tuple[Vec, Array],
    scale: int | None,
    no_path_value: Array,
    double: bool | None,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """Compute every span's least path sum against one block of references, into the sums in `scratch`."""
    starts, stops, first_place, slots = plan
    newest, band, columns = scratch[0], scratch[1], lengths[1][-1]
    no_path = like(load(band, 0, LANES), no_path_value[0])
    oldest = opened = time = 0
    while oldest < len(starts):
        if oldest == opened:
            time = starts[oldest]
        _distances(frames, time, block, columns, scale, band)
        while opened < len(starts) and starts[opened] < time + ROWS:
            for column in range(columns):
                store(newest, ((opened & (slots - 1)) * columns + column) * LANES, no_path)
            opened += 1
        waiting = -1, 0, no_path
        for table in range(oldest, opened):
            late, stop = starts[table] - time, stops[table] - time
            at, place = (table & (slots - 1)) * columns * LANES, first_place[table] - late
            own, first = (at, place, no_path if late < 0 else like(no_path, 0)), max(late, 0)
            if first == 0 and stop > ROWS // 2:
                if waiting[0] >= 0:
                    _grow(scratch, (waiting, own), 0, ROWS, no_path, lengths, double)
                waiting = (-1, 0, no_path) if waiting[0] >= 0 else own
                continue
            if first % 2:
                _grow(scratch, (own,), first, 1, no_path, lengths, double)
                own, first = (at, place, no_path), first + 1
            if first < min(stop, ROWS):
                _grow(scratch, (own,), first, 2, no_path, lengths, double)
        if waiting[0] >= 0:
            _grow(scratch, (waiting,), 0, ROWS, no_path, lengths, double)
        time += ROWS
        while oldest < opened and stops[oldest] <= time:
            oldest += 1


@inner
def _project(costs: Array, count: int, width: float, weights: Array, result: Array, first: int) -> None:
    """Add the RBF kernel of `count` spans' costs, times the block's (lane, dim) weights, to the result."""
    dims = weights.shape[1]
    for span in range(count):
        cost = load(costs, span * LANES, LANES)
        store(costs, span * LANES, simd.exp(cost * cost * like(cost, -0.5 / width**2)))
    for dim in range(0, dims, DIMS):
        for span in range(0, count, SPANS_PER_LOAD):  # `costs` has room for the spans that pad the last group
            totals = registers(like(load(weights, 0, DIMS), 0), SPANS_PER_LOAD)
            for lane in range(LANES):
                row = load(weights, lane * dims + dim, DIMS)
                for k in range(SPANS_PER_LOAD):
                    totals[k] = fma(row, like(row, costs[np.uint64((span + k) * LANES + lane)]), totals[k])
            for k in range(SPANS_PER_LOAD):
                if span + k < count:
                    at = (first + span + k) * dims + dim
                    store(result, at, load(result, at, DIMS) + totals[k])


@inner
def _scatter(costs: Array, count: int, index: Array, result: Array, first: int) -> None:
    """Write (span, lane) costs to the rows `index` of the result, transposing square tiles in registers."""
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
def _plan(tables: Tables) -> tuple[tuple[Array, Array, Array, int], Array, Array, Array]:
    """Plan where the path sums are stored.

    Return the tables' schedule, the offset at which each row of each table stores its sums, the offset at which each
    span finds them, and the spans' lengths. Rows on which no span ends all write to one spare place at the end.
    """
    starts, edges, ends = tables
    count, stops = edges[-1] - edges[0], ends[edges[1:] - 1]
    first_place = np.cumsum(stops - starts + ROWS) - (stops - starts + ROWS)
    places = np.full((stops - starts + ROWS).sum(), count * LANES, np.int32)
    sources, heights = np.empty(count, np.int32), np.empty(count, np.int32)
    slots, reach = 1, 0  # a power of two, no less than the number of tables ever open together
    for table in range(len(starts)):
        for span in range(edges[table] - edges[0], edges[table + 1] - edges[0]):
            heights[span] = ends[edges[0] + span] - starts[table]
            row = first_place[table] + heights[span] - 1
            sources[span] = places[row] = min(places[row], span * LANES)  # a span may be given twice
        while reach < len(starts) and starts[reach] < stops[table] + ROWS:
            reach += 1
        while slots < reach - table:
            slots *= 2
    return (starts, stops, first_place, slots), places, sources, heights


@kernel
def align_piece(
    frames: Array,
    tables: Tables,
    layout: tuple[Array, Array, Array, Array],
    scale: int | None,
    no_path: Array,
    double: bool | None,
    width: float,
    weights: Array | None,
    result: Array,
) -> None:
    """Align these tables' spans, and write (reference, span) costs or, given weights, (span, dim) projections."""
    references, first_column, lengths, index = layout
    plan, places, sources, heights = _plan(tables)
    count, widest, batch, unit = len(heights), int(lengths[-1, -1] + 1) * LANES, 128, 1 if scale is None else scale
    sums, costs = aligned((count + 1) * LANES, no_path), aligned(batch * LANES, result)
    scratch = aligned(plan[3] * widest, no_path), aligned(ROWS * widest, no_path), places, sums
    shares = aligned((heights.max() + 1) * LANES, result)  # one over a path's total weight, by span length and lane
    for block in range(len(lengths)):
        columns = references[first_column[block] * frames.shape[1] * LANES :]
        own = load(lengths, block * LANES, LANES), np.unique(lengths[block]).astype(np.int64)
        _align_block(frames, plan, columns, own, scale, no_path, double, scratch)
        length = simd.to_float(own[0])
        for height in range(len(shares) // LANES):
            store(shares, height * LANES, like(length, 1 / unit) / (length + like(length, height)))
        for first in range(0, count, batch):
            size = min(batch, count - first)
            for span in range(size):
                share = load(shares, heights[np.uint64(first + span)] * LANES, LANES)
                store(costs, span * LANES, simd.to_float(load(sums, sources[np.uint64(first + span)], LANES)) * share)
            if weights is None:
                _scatter(costs, size, index[block], result, tables[1][0] + first)
            else:
                _project(costs, size, width, weights[block], result, tables[1][0] + first)
