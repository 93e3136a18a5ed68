"""Forward filtering and backward sampling where a word's prior depends on the word before.

A state is a span and one of its likeliest clusters. After word v, a span of j frames in cluster k weighs

    [sum over k' of P(k' | v) p(x | k')] ** j  *  P(k | x, v)

which is the unigram sampler's weight and assignment whenever P(k | v) = P(k).
"""

import numpy as np

from torchseg._support.compiled import Array, inner, kernel
from torchseg.lexicon.bigram import START, Table, bigram_ratio
from torchseg.sampler.paths import Graph, draw, incoming, log_add

# Each span's likeliest clusters, their log joints under the unigram, and their unigram probabilities.
Options = tuple[Array, Array, Array]
# The bigram counts, their smoothing, the exponent per frame, and the bonus by number of frames.
Model = tuple[Table, float, float, Array]


@inner
def _weights(options: Options, model: Model, row: int, frames: int, before: int, out: Array) -> None:
    clusters, joints, unigrams = options
    table, smoothing, exponent, bonus = model
    total = -np.inf
    for option in range(len(out)):
        ratio = bigram_ratio(table, before, clusters[row, option], unigrams[row, option], smoothing)
        out[option] = joints[row, option] + np.log(ratio)
        total = log_add(total, out[option], False)
    for option in range(len(out)):
        out[option] += (exponent * frames - 1) * total + bonus[frames]


@kernel
def _arrivals(
    graph: Graph, first: int, node: int, clusters: Array, alpha: Array, maximise: bool
) -> tuple[Array, Array]:
    """The different words that can end at a node, and the forward weight of each."""
    if node == first:
        return np.full(1, START), np.zeros(1)
    starts, spans = np.empty(node - first, np.int64), np.empty(node - first, np.int64)
    count = incoming(graph, first, node, starts, spans)
    words, weights, found = np.empty(count * alpha.shape[1], np.int64), np.full(count * alpha.shape[1], -np.inf), 0
    for row in spans[:count] - graph[2][first]:
        for option in range(alpha.shape[1]):
            if alpha[row, option] > -np.inf:
                place = 0
                while place < found and words[place] != clusters[row, option]:
                    place += 1
                words[place], found = clusters[row, option], max(found, place + 1)
                weights[place] = log_add(weights[place], alpha[row, option], maximise)
    return words[:found], weights[:found]


@kernel
def forward(graph: Graph, first: int, last: int, options: Options, model: Model, maximise: bool) -> Array:
    """log alpha as (span, option): the weight of all paths that end in that state."""
    nodes, first_end, first_span, priors = graph
    alpha, weights = np.full(options[0].shape, -np.inf), np.empty(options[0].shape[1])
    for node in range(first, last):
        words, arrived = _arrivals(graph, first, node, options[0], alpha, maximise)
        for span in range(first_span[node], first_span[node + 1]):
            row, end = span - first_span[first], first_end[node] + span - first_span[node]
            for index in range(len(words)):
                _weights(options, model, row, nodes[end] - nodes[node], words[index], weights)
                for option in range(len(weights)):
                    alpha[row, option] = log_add(alpha[row, option], arrived[index] + weights[option], maximise)
            alpha[row] += priors[end]
    return alpha


@kernel
def sample_path(
    graph: Graph, first: int, last: int, options: Options, model: Model, inverse_temperature: float, uniforms: Array
) -> tuple[Array, Array]:
    """The span numbers and clusters of a path. Annealing acts on boundaries only, as in the unigram sampler."""
    nodes, base, width, maximise = graph[0], graph[2][first], options[0].shape[1], np.isinf(inverse_temperature)
    alpha = forward(graph, first, last, options, model, maximise)
    size = last - first + 1
    path, words = np.empty(size, np.int64), np.empty(size, np.int64)
    starts, spans = np.empty_like(path), np.empty_like(path)
    values, totals, weights = np.empty((size, width)), np.empty(size), np.empty(width)
    node, position, following, frames = last, size, -1, 0
    while node > first:
        count = incoming(graph, first, node, starts, spans)
        for index in range(count):
            totals[index] = -np.inf
            for option in range(width):
                values[index, option] = alpha[spans[index] - base, option]
                if following >= 0:
                    before = options[0][spans[index] - base, option]
                    _weights(options, model, path[position] - base, frames, before, weights)
                    values[index, option] += weights[following]
                totals[index] = log_add(totals[index], values[index, option], maximise)
        index = draw(totals, count, inverse_temperature, uniforms[node - first, 0])
        following = draw(values[index], width, np.inf if maximise else 1.0, uniforms[node - first, 1])
        position, frames, node = position - 1, nodes[node] - nodes[starts[index]], starts[index]
        path[position], words[position] = spans[index], options[0][spans[index] - base, following]
    return path[position:].copy(), words[position:].copy()
