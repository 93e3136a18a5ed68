"""Principal components."""

from functools import reduce

import torch
from torch import Tensor

from torchseg._support.arithmetic import product
from torchseg._support.threads import lazy_thread_map

_ROWS = 2048  # that are transposed at once, within the cache


def principal_components(centred: Tensor, dim: int, whitening: float, randomised: bool = False) -> Tensor:
    """The (feature, dim) projection of (row, feature) values, with each variance divided by its power `whitening`.

    The randomised solver is far faster for thousands of features. It draws torch's random numbers.
    """
    if randomised:
        _, singular, directions = torch.pca_lowrank(centred, min(2 * dim, *centred.shape), center=False, niter=4)
        variances = singular.square() / len(centred)
    else:
        covariance = reduce(torch.add, lazy_thread_map(_scatter, centred.split(_ROWS))).double() / len(centred)
        variances, directions = (own.flip(-1) for own in torch.linalg.eigh(covariance))
    variances = variances.clamp(min=1e-4 * float(variances[0]) + 1e-12)  # empty directions must not be blown up
    return (directions * variances ** (-whitening / 2))[:, :dim].float().contiguous()


def _scatter(rows: Tensor) -> Tensor:
    return product(columns := rows.T.contiguous(), columns.T)
