"""The lexicon's arithmetic, compiled for CPUs.

`state` is (counts, sums, means, terms). The last two follow from the first two: under cluster k, the log of
weight times predictive density is `terms[k, 0] + terms[k, 1] * (x @ means[k]) + terms[k, 2] * (x @ x)`, up to
the weights' total. Empty clusters are all alike, so the first of them stands for them all.
"""

from typing import NamedTuple

import numpy as np

from torchseg._support.compiled import Array, gil_kernel, inner, kernel, simd
from torchseg._support.compiled.simd import WIDTH, Vec, aligned, dot_rows, fma, like, load, registers, store

LANES = 2 * WIDTH  # embeddings per vector
CLUSTERS_PER_LOAD = 4  # clusters that are scored with each load of the embeddings
State = tuple[Array, Array, Array, Array]
Settings = tuple[float, float, float, float, bool]


class Prior(NamedTuple):
    variance: float
    mean_strength: float  # a cluster's variance divided by the variance of the prior on its mean
    pseudo_count: float  # added to every cluster
    new_count: float  # shared among the empty clusters
    hard: bool  # k-means: no weights, no uncertainty about means, and the nearest cluster alone


@inner
def _refresh(state: State, prior: Settings, cluster: int) -> None:
    counts, sums, means, terms = state
    variance, strength, pseudo_count, _, hard = prior
    count, norm, offset = counts[cluster], 0.0, 0.0
    for d in range(sums.shape[1]):
        means[cluster, d] = sums[cluster, d] / (count + strength) if count else 0.0
        norm += means[cluster, d] ** 2
    if not hard:
        variance += variance / (count + strength)
        offset = (np.log(count + pseudo_count) if count else 0.0) - sums.shape[1] / 2 * np.log(2 * np.pi * variance)
    terms[cluster, 0] = offset - norm / (2 * variance)
    terms[cluster, 1], terms[cluster, 2] = 1 / variance, -0.5 / variance


@inner
def _move(state: State, prior: Settings, x: Array, row: int, cluster: int, sign: int) -> None:
    counts, sums = state[:2]
    counts[cluster] += sign
    for d in range(x.shape[1]):
        sums[cluster, d] = sums[cluster, d] + sign * x[row, d] if counts[cluster] else 0.0
    _refresh(state, prior, cluster)


@inner
def _candidates(state: State, prior: Settings, clusters: Array, offsets: Array) -> int:
    """List the clusters to score and their constant terms, with weights that sum to one. Returns how many."""
    counts, terms = state[0], state[3]
    pseudo_count, new_count, hard = prior[2:]
    used = tokens = 0
    empty = -1
    for cluster in range(len(counts)):
        if counts[cluster]:
            clusters[used], offsets[used] = cluster, terms[cluster, 0]
            used, tokens = used + 1, tokens + counts[cluster]
        elif empty < 0:
            empty = cluster
    if empty >= 0:
        weight = 1.0 if hard else (len(counts) - used) * pseudo_count + new_count
        clusters[used], offsets[used] = empty, terms[empty, 0] + np.log(weight)
        used += 1
    total = 0.0 if hard else np.log(tokens + len(counts) * pseudo_count + new_count)
    for index in range(used):
        offsets[index] -= total
    return used


@kernel
def refresh(state: State, prior: Settings) -> None:
    for cluster in range(len(state[0])):
        _refresh(state, prior, cluster)


@gil_kernel
def move(state: State, prior: Settings, x: Array, clusters: Array, sign: int) -> None:
    """Add (+1) or remove (-1) embeddings."""
    for row in range(len(x)):
        _move(state, prior, x, row, clusters[row], sign)


@inner
def _joint(
    state: State, clusters: Array, offsets: Array, used: int, x: Array, first: int, lanes: Array, joint: Array
) -> Vec:
    """Fill (candidate, lane) `joint` for LANES embeddings from `first`, and return each lane's largest value."""
    means, terms, dim = state[2], state[3], x.shape[1]
    for lane in range(min(LANES, len(x) - first)):
        for d in range(dim):
            lanes[np.uint64(d * LANES + lane)] = x[np.uint64(first + lane), d]
    zero = like(load(lanes, 0, LANES), 0)
    norm, best = zero, like(zero, -np.inf)
    for d in range(dim):
        norm = fma(load(lanes, d * LANES, LANES), load(lanes, d * LANES, LANES), norm)
    for start in range(0, used, CLUSTERS_PER_LOAD):  # the last cluster is repeated to fill the group
        dots = registers(zero, CLUSTERS_PER_LOAD)
        for d in range(dim):
            value = load(lanes, d * LANES, LANES)
            for k in range(CLUSTERS_PER_LOAD):
                dots[k] = fma(value, like(zero, means[clusters[np.uint64(min(start + k, used - 1))], d]), dots[k])
        for k in range(CLUSTERS_PER_LOAD):
            index = min(start + k, used - 1)
            cluster = clusters[np.uint64(index)]
            rest = fma(norm, like(zero, terms[cluster, 2]), like(zero, offsets[np.uint64(index)]))
            value = fma(dots[k], like(zero, terms[cluster, 1]), rest)
            store(joint, index * LANES, value)
            best = simd.maximum(best, value)
    return best


@kernel
def log_predictive(state: State, prior: Settings, x: Array) -> Array:
    clusters, offsets = np.empty(len(state[0]), np.uint64), np.empty(len(state[0]), np.float32)
    used = _candidates(state, prior, clusters, offsets)
    lanes, joint = aligned(x.shape[1] * LANES, offsets), aligned(used * LANES, offsets)
    result, totals = np.empty(len(x) + LANES, np.float32), np.empty(LANES, np.float32)
    for first in range(0, len(x), LANES):
        best = _joint(state, clusters, offsets, used, x, first, lanes, joint)
        store(result, first, best)
        if not prior[4]:
            total = like(best, 0)
            for index in range(used):
                total = total + simd.exp(load(joint, index * LANES, LANES) - best)
            store(totals, 0, total)
            for lane in range(LANES):
                result[first + lane] += np.log(totals[lane])
    return result[: len(x)]


@kernel
def likeliest(state: State, prior: Settings, x: Array, count: int) -> tuple[Array, Array]:
    """Each embedding's `count` likeliest clusters and their log joints, best first; -inf where there are fewer."""
    clusters, offsets = np.empty(len(state[0]), np.uint64), np.empty(len(state[0]), np.float32)
    used = _candidates(state, prior, clusters, offsets)
    lanes, joint = aligned(x.shape[1] * LANES, offsets), aligned(used * LANES, offsets)
    chosen, values = np.zeros((len(x), count), np.int64), np.full((len(x), count), -np.inf, np.float32)
    for first in range(0, len(x), LANES):
        _joint(state, clusters, offsets, used, x, first, lanes, joint)
        for row in range(first, min(first + LANES, len(x))):
            worst = values[row, count - 1]
            for index in range(used):
                value, place = joint[np.uint64(index * LANES + row - first)], count - 1
                if value > worst:
                    while place and values[row, place - 1] < value:
                        values[row, place], chosen[row, place] = values[row, place - 1], chosen[row, place - 1]
                        place -= 1
                    values[row, place], chosen[row, place] = value, clusters[index]
                    worst = values[row, count - 1]
    return chosen, values


@gil_kernel
def assign(state: State, prior: Settings, x: Array, chosen: Array, draws: Array) -> Array:
    """As `Lexicon.assign`; a negative draw picks the likeliest cluster."""
    means, terms = state[2], state[3]
    clusters, joint = np.empty(len(means), np.uint64), np.empty(len(means), np.float32)
    result, cumulative = np.empty(len(x), np.float32), np.empty(len(means))
    for row in range(len(x)):
        if chosen[row] >= 0:
            _move(state, prior, x, row, chosen[row], -1)
        used, norm, best, total = _candidates(state, prior, clusters, joint), dot_rows(x, row, x, row), 0, 0.0
        for index in range(used):
            cluster = clusters[index]
            joint[index] += terms[cluster, 1] * dot_rows(means, cluster, x, row) + terms[cluster, 2] * norm
            if joint[index] > joint[best]:
                best = index
        result[row] = joint[best]
        if not prior[4]:
            for index in range(used):
                if joint[index] - joint[best] > simd.EXP_FLOOR:
                    total += np.exp(joint[index] - joint[best])
                cumulative[index] = total
            result[row] += np.log(total)
            if draws[row] >= 0:
                best = 0
                while best < used - 1 and cumulative[best] <= draws[row] * total:
                    best += 1
        chosen[row] = clusters[best]
        _move(state, prior, x, row, chosen[row], 1)
    return result
