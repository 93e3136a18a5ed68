"""DTW against dtaidistance's C code, on the same sequences and threads, and against the processor's peak.

With `--device cuda`, it also times the Triton kernel against the torch back end on that device.
"""

from collections.abc import Callable

import numba
import numpy as np
import torch
from common import arguments, best_time, best_times, noise_as_speech, show
from dtaidistance import dtw_ndim
from torch import Tensor

from torchseg._support.compiled.simd import load, minimum, registers, store
from torchseg._support.threads import thread_map
from torchseg.dtw import Projection, References, antidiagonal, dtw
from torchseg.dtw.cpu_kernels import LANES
from torchseg.lattice import Grid
from torchseg.spans import Spans, runs

REFERENCES, UTTERANCES, PEER_SPANS = 2048, 16, 48
PEAK_REPEATS = 10**8
PEAK_SUMS = 14  # as many as AVX2's registers hold; with fewer, the processor waits for their results


@numba.njit(nogil=True)
def add_and_min(values: np.ndarray, repeats: int) -> None:
    """Half a cell's operations for each lane, sum and repeat, all in registers."""
    sums, step, cap = registers(load(values, 0, LANES), PEAK_SUMS), load(values, 0, LANES), load(values, 1, LANES)
    for k in range(PEAK_SUMS):
        sums[k] = load(values, k * LANES, LANES)
    for _ in range(repeats):
        for k in range(PEAK_SUMS):
            sums[k] = minimum(sums[k] + step, cap)
    for k in range(PEAK_SUMS):
        store(values, k * LANES, sums[k])


def peer_task(frames: Tensor, sample: Spans, references: References) -> Callable[[], object]:
    """It aligns each pair apart, so a sample of the spans gives its rate. Its OpenMP follows OMP_NUM_THREADS."""
    series = [frames[start:end].double().numpy() for start, end in sample]
    series += [references.frames[start:end].double().numpy() for start, end in Spans.adjacent(references.lengths)]
    block = (0, len(sample)), (len(sample), len(series))
    return lambda: dtw_ndim.distance_matrix_fast(series, block=block, compact=True, parallel=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    speech = noise_as_speech(UTTERANCES)
    lattice, frames = Grid().build(speech), speech.frames
    spans = lattice.spans(np.arange(len(lattice)))
    references = References.cut(frames, lattice.sample(REFERENCES, np.random.default_rng(0)))
    unrelated = References.cut(frames, lattice.sample(1024, np.random.default_rng(1)))
    apart, columns = Spans.adjacent(unrelated.lengths), references.lengths.sum()
    cells = spans[runs(spans.start).end - 1].lengths.sum() * columns  # one table for each start
    sample = spans[np.random.default_rng(0).choice(len(spans), PEER_SPANS, replace=False)]
    projection, threads = Projection(0.2, torch.randn(REFERENCES, 11)), range(torch.get_num_threads())

    tasks: dict[str, Callable[[], object]] = {
        "peer": peer_task(frames, sample, references),
        "quantised": lambda: dtw(frames, spans, references, quantise=True),
        "exact": lambda: dtw(frames, spans, references),
        "fused": lambda: dtw(frames, spans, references, quantise=True, projection=projection),
        "pairs": lambda: dtw(unrelated.frames, apart, references, quantise=True),
        "peak": lambda: thread_map(lambda _: add_and_min(np.ones(PEAK_SUMS * LANES, np.uint16), PEAK_REPEATS), threads),
    }
    seconds = best_times(tasks, 4)
    peer = sample.lengths.sum() * columns / seconds["peer"]
    peak = PEAK_SUMS * LANES / 2 * PEAK_REPEATS * len(threads) / seconds["peak"]
    peer_seconds = spans.lengths.sum() * columns / peer
    error = (dtw(frames, spans, references, quantise=True) - dtw(frames, spans, references)).abs()
    results = {
        "lattice_ratio": peer_seconds / seconds["quantised"],
        "lattice_ratio_float32": peer_seconds / seconds["exact"],
        "lattice_ratio_with_projection": peer_seconds / seconds["fused"],
        "pair_ratio": apart.lengths.sum() * columns / peer / seconds["pairs"],
        "cells_per_second": cells / seconds["quantised"],
        "costs_per_second": len(spans) * REFERENCES / seconds["quantised"],
        "dtaidistance_cells_per_second": peer,
        "peak_cells_per_second": peak,
        "share_of_peak": cells / seconds["quantised"] / peak,
        "share_of_peak_with_projection": cells / seconds["fused"] / peak,
        "lattice_ratio_at_peak": peer_seconds * peak / cells,
        "largest_16_bit_error": float(error.max()),
        "mean_16_bit_error": float(error.mean()),
    }
    if options.device != "cpu":
        frames = frames.to(options.device)
        references = References(references.frames.to(options.device), references.lengths)
        own = best_time(lambda: dtw(frames, spans, references).sum().item())
        generic = best_time(lambda: dtw(frames, spans, references, backend=antidiagonal.solve).sum().item())
        results |= {"device_lattice_ratio": peer_seconds / own, "device_over_torch_back_end": generic / own}
    show(results, options.json)


if __name__ == "__main__":
    main()
