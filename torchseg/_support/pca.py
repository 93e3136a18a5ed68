"""Principal components."""

import torch
from torch import Tensor


def principal_components(centred: Tensor, dim: int, whitening: float) -> Tensor:
    """The (feature, dim) projection of (row, feature) values, with each variance divided by its power `whitening`."""
    variances, directions = torch.linalg.eigh((centred.T @ centred / len(centred)).double())
    variances = variances.clamp(min=1e-4 * float(variances[-1]) + 1e-12)  # empty directions must not be blown up
    return (directions * variances ** (-whitening / 2)).flip(1)[:, :dim].float().contiguous()
