"""Logistic regression."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit


def logistic_weights(cues: np.ndarray, chances: np.ndarray, deviation: float = 1.0) -> np.ndarray:
    """The MAP weights of (row, cue) values, under a normal prior with this standard deviation.

    The last cue is taken for a bias. The weights of the others are kept from turning negative.
    """

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds, shrunk = cues @ weights, weights / deviation**2
        loss = (np.logaddexp(0, odds) - chances * odds).sum() + weights @ shrunk / 2
        return loss, cues.T @ (expit(odds) - chances) + shrunk

    bounds = [(0, None)] * (cues.shape[1] - 1) + [(None, None)]
    return minimize(cost, np.zeros(cues.shape[1]), jac=True, bounds=bounds).x
