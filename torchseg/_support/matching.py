"""Matching intervals, compiled so that every sweep can be scored."""

import numpy as np

from torchseg._support.compiled import Array, kernel


@kernel
def count_matches(start: Array, end: Array, true_start: Array, true_end: Array, tolerance: int) -> int:
    """Pair sorted intervals one to one, each with the earliest free one whose two edges are within tolerance."""
    taken, first, matches = np.zeros(len(true_start), np.bool_), 0, 0
    for i in range(len(start)):
        while first < len(taken) and true_start[first] < start[i] - tolerance:
            first += 1
        for j in range(first, len(taken)):
            if true_start[j] > start[i] + tolerance:
                break
            if not taken[j] and abs(true_end[j] - end[i]) <= tolerance:
                taken[j], matches = True, matches + 1
                break
    return matches
