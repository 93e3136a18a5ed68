"""Viterbi search through left-to-right word models. A state may repeat, pass on, or skip one at a penalty."""

import numpy as np

from torchseg._support.compiled import Array, inner, kernel

_NEVER = np.float32(-1e30)


@inner
def _step(old: Array, new: Array, back: Array, emissions: Array, time: int, skips: Array, moves: Array) -> None:
    """One frame for all states. `old` and `new` begin with two unused cells."""
    for state in range(len(moves)):
        stay, move, skip = old[state + 2], old[state + 1] + moves[state], old[state] + skips[state]
        best = max(stay, move, skip)
        back[time, state] = 0 if stay == best else 1 if move == best else 2
        new[state + 2] = best + emissions[time, state]


@kernel
def decode(emissions: Array, edges: Array, entry: Array, skip_penalty: float) -> tuple[Array, Array, float]:
    """The best sequence of words for (frame, state) log densities.

    Word w has the states `edges[w]:edges[w + 1]`, and `entry[w]` is the log weight of starting it. Returns each
    frame's state, whether a word starts there, and the path's score, which is below -1e29 if no words fit.
    """
    frames, states = len(emissions), edges[-1]
    moves, skips = np.zeros(states, np.float32), np.full(states, -skip_penalty, np.float32)
    for first in edges[:-1]:
        moves[first] = skips[first] = skips[min(first + 1, states - 1)] = _NEVER
    old, new = np.full(states + 2, _NEVER), np.full(states + 2, _NEVER)
    back, ending = np.empty((frames, states), np.int8), np.empty(frames, np.int64)
    between, total = np.float32(0), 0.0
    for time in range(frames):
        _step(old, new, back, emissions, time, skips, moves)
        best = np.float32(-np.inf)
        for word in range(len(entry)):
            first, last = edges[word], edges[word + 1] - 1
            entered = between + entry[word] + emissions[time, first]
            if entered > new[first + 2]:
                new[first + 2], back[time, first] = entered, -1
            if new[last + 2] > best:
                best, ending[time] = new[last + 2], last
        old, new, between = new, old, best
        if time % 64 == 63 and best > _NEVER / 10:  # keep float32 precise in long stretches
            old[2:] -= best
            total, between = float(total + best), np.float32(0)
    path, starts, state = np.zeros(frames, np.int64), np.zeros(frames, np.bool_), ending[-1]
    for time in range(frames - 1 if between > _NEVER / 10 else -1, -1, -1):
        path[time], starts[time] = state, back[time, state] < 0
        state = ending[time - 1] if starts[time] else state - back[time, state]
    return path, starts, float(total + between)


@kernel
def align(emissions: Array, lengths: Array, skip_penalty: float) -> tuple[Array, Array]:
    """Force tokens, laid end to end in (frame, state) log densities, through one word.

    Returns each frame's state and each token's score. A token too short for the word is spread evenly over it.
    """
    states = emissions.shape[1]
    path, scores = np.empty(len(emissions), np.int64), np.empty(len(lengths))
    moves, skips = np.zeros(states, np.float32), np.full(states, -skip_penalty, np.float32)
    old, new, back = np.full(states + 2, _NEVER), np.full(states + 2, _NEVER), np.empty(emissions.shape, np.int8)
    first = 0
    for token, length in enumerate(lengths):
        if 2 * length - 1 < states:
            scores[token] = -skip_penalty * (states - length)
            for time in range(length):
                path[first + time] = (2 * time + 1) * states // (2 * length)
                scores[token] += emissions[first + time, path[first + time]]
        else:
            old[:] = _NEVER
            old[2], back[first] = emissions[first, 0], 0
            for time in range(first + 1, first + length):
                _step(old, new, back, emissions, time, skips, moves)
                old, new = new, old
            scores[token], state = old[-1], states - 1
            for time in range(first + length - 1, first - 1, -1):
                path[time] = state
                state -= back[time, state]
        first += length
    return path, scores
