"""Forward filtering and backward sampling over one stretch of a lattice, in log space.

`graph` is `Lattice.graph`, and the stretch runs from node `first` to node `last`.
`weights` holds a log weight for each of its spans.
"""

import numpy as np

from torchseg._support.compiled import Array, gil_kernel, inner, kernel

Graph = tuple[Array, Array, Array, Array]
_NEGLIGIBLE = -40.0  # exp of it is lost beside 1 in double precision


@gil_kernel
def weigh(graph: Graph, first: int, last: int, scores: Array, scale: Array, bonus: Array) -> Array:
    """Each span's score times the `scale` for its frames, plus the `bonus` for them and its end's prior."""
    nodes, first_end, first_span, priors = graph
    weights = np.empty(len(scores))
    for node in range(first, last):
        for span in range(first_span[node], first_span[node + 1]):
            end, index = first_end[node] + span - first_span[node], span - first_span[first]
            frames = nodes[end] - nodes[node]
            weights[index] = scale[frames] * scores[index] + bonus[frames] + priors[end]
    return weights


@inner
def draw(values: Array, count: int, inverse_temperature: float, uniform: float) -> int:
    """An index, in proportion to exp(values * inverse_temperature); the largest if that is infinite."""
    best, total = 0, 0.0
    for index in range(count):
        if values[index] > values[best]:
            best = index
    if np.isinf(inverse_temperature):
        return best
    for index in range(count):
        total += np.exp((values[index] - values[best]) * inverse_temperature)
    total *= uniform
    for index in range(count):
        total -= np.exp((values[index] - values[best]) * inverse_temperature)
        if total < 0:
            return index
    return best


@inner
def log_add(a: float, b: float, maximise: bool) -> float:
    high, low = max(a, b), min(a, b)
    return high + np.log1p(np.exp(low - high)) if low - high > _NEGLIGIBLE and not maximise else high


@kernel
def forward(graph: Graph, first: int, last: int, weights: Array, maximise: bool) -> Array:
    """log alpha: the sum, or the largest, of the weights of all paths to each node."""
    _, first_end, first_span, _ = graph
    alpha = np.full(last - first + 1, -np.inf)
    alpha[0] = 0
    for node in range(first, last):
        if alpha[node - first] > -np.inf:
            for span in range(first_span[node], first_span[node + 1]):
                end = first_end[node] + span - first_span[node] - first
                alpha[end] = log_add(alpha[end], alpha[node - first] + weights[span - first_span[first]], maximise)
    return alpha


@kernel
def node_posteriors(graph: Graph, first: int, last: int, weights: Array) -> Array:
    """The chance of a boundary at each node, by the forward-backward algorithm."""
    _, first_end, first_span, _ = graph
    beta = np.full(last - first + 1, -np.inf)
    beta[-1] = 0
    for node in range(last - 1, first - 1, -1):
        for span in range(first_span[node], first_span[node + 1]):
            after = beta[first_end[node] + span - first_span[node] - first]
            if after > -np.inf:
                beta[node - first] = log_add(beta[node - first], after + weights[span - first_span[first]], False)
    return np.exp(forward(graph, first, last, weights, False) + beta - beta[0])


@inner
def incoming(graph: Graph, first: int, end: int, starts: Array, spans: Array) -> int:
    """List the spans that end at a node, and their start nodes. Returns how many."""
    _, first_end, first_span, _ = graph
    count = 0
    for node in range(end - 1, first - 1, -1):
        span = first_span[node] + end - first_end[node]
        if span >= first_span[node + 1]:
            break
        if span >= first_span[node]:
            starts[count], spans[count] = node, span
            count += 1
    return count


@kernel
def sample_path(
    graph: Graph, first: int, last: int, weights: Array, inverse_temperature: float, uniforms: Array
) -> Array:
    """The span numbers of a path, given a uniform number for each node. Annealing acts on the backward draws."""
    alpha = forward(graph, first, last, weights, np.isinf(inverse_temperature))
    path, values = np.empty(len(alpha), np.int64), np.empty(len(alpha))
    starts, spans = np.empty_like(path), np.empty_like(path)
    node, position = last, len(path)
    while node > first:
        count = incoming(graph, first, node, starts, spans)
        for index in range(count):
            values[index] = alpha[starts[index] - first] + weights[spans[index] - graph[2][first]]
        choice, position = draw(values, count, inverse_temperature, uniforms[node - first]), position - 1
        node, path[position] = starts[choice], spans[choice]
    return path[position:].copy()
