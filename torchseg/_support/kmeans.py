"""Means of groups of rows, and k-means."""

from typing import NamedTuple

import numpy as np
import scipy.sparse


class Clustering(NamedTuple):
    means: np.ndarray  # (group, dim)
    groups: np.ndarray  # (row,) the index of each row's nearest mean


def k_means(rows: np.ndarray, groups: np.ndarray, count: int, iterations: int, spherical: bool = False) -> Clustering:
    """Lloyd's algorithm, started from these groups. Spherical k-means keeps unit means, and compares by cosine."""
    for _ in range(iterations):
        means = group_means(rows, groups, count)
        if spherical:
            means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-9
        groups = (rows @ means.T if spherical else closeness(rows, means)).argmax(1)
    return Clustering(means, groups)


def closeness(rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(row, mean) minus half the squared distance, without the term that depends on the row alone."""
    return rows @ means.T - np.square(means).sum(1) / 2


def group_means(rows: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """(group, dim). The mean of an empty group is zero."""
    return group_sums(rows, groups, count) / np.bincount(groups, minlength=count).clip(1).astype(rows.dtype)[:, None]


def group_sums(rows: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    members = np.ones(len(groups), rows.dtype), groups, np.arange(len(groups) + 1)
    return scipy.sparse.csc_array(members, (count, len(groups))) @ rows
