"""Vocal tract length normalisation (VTLN), as a linear map of cepstra chosen for each speaker without labels."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchseg._support.settings import Settings, non_negative, positive

_FRAMES_PER_SPEAKER, _FRAMES = 3000, 200_000  # samples of these sizes are enough to choose a warp and to fit the GMM
_ROUNDS, _EM_STEPS = 4, 8  # fitting the GMM alternates with choosing the warps, which have settled by then


@dataclass(frozen=True)
class WarpSettings(Settings):
    """A grid of frequency warps, centred on no warp.

    Args:
        steps: warps on either side of the centre.
        step: the difference between neighbouring warps, as a share of the frequency at the spectrum's low end.
    """

    steps: int = non_negative(6)
    step: float = positive(0.04)

    def factors(self) -> list[float]:
        return torch.linspace(-self.step * self.steps, self.step * self.steps, 2 * self.steps + 1).tolist()


@dataclass(frozen=True)
class VTLNSettings(Settings):
    """Each speaker gets the warp under which their frames are likeliest in a reference GMM of all speakers.

    Args:
        warps: the warps to choose from.
        components: Gaussians in the reference GMM.
        min_variance: the floor of the GMM's variances, for frames of unit variance.
    """

    warps: WarpSettings = WarpSettings()
    components: int = positive(32)
    min_variance: float = positive(0.05)


def warp_matrices(coefficients: int, warps: WarpSettings) -> Tensor:
    """(warp, in, out): resamples the log spectrum at u + a sin(pi u) / pi, which leaves both ends in place."""
    position, order = (torch.arange(128) + 0.5) / 128, torch.arange(coefficients)[:, None]

    def basis(u: Tensor) -> Tensor:
        return torch.where(order == 0, 1.0, math.sqrt(2)) * torch.cos(math.pi * order * u)

    warped = [basis(position + warp * torch.sin(math.pi * position) / math.pi) for warp in warps.factors()]
    return torch.stack(warped) @ basis(position).T / len(position)


def fit_reference_gmm(speakers: list[Tensor], settings: VTLNSettings) -> Tensor:
    """A diagonal GMM of the warped frames, as (component, 1 + 2 * feature) weights, means and variances."""
    speakers = speakers[:: math.ceil(sum(min(len(own), _FRAMES_PER_SPEAKER) for own in speakers) / _FRAMES)]
    matrices, centre = warp_matrices(speakers[0].shape[1], settings.warps), settings.warps.steps
    choices, gmm = torch.full((len(speakers),), centre), None
    for _ in range(_ROUNDS):
        frames = torch.cat([_warped(own, matrices)[choice] for own, choice in zip(speakers, choices, strict=True)])
        if gmm is None:
            means = frames[torch.linspace(0, len(frames) - 1, settings.components).long()]
            gmm = torch.cat([torch.ones(settings.components, 1), means, torch.ones_like(means)], 1)
        for _ in range(_EM_STEPS):
            shares = _log_joint(frames, gmm).softmax(1)
            shares = torch.where(shares > 1e-12, shares, 0)  # denormal numbers would slow the products
            sizes = shares.sum(0)[:, None] + 1e-3
            means = shares.T @ frames / sizes
            variances = (shares.T @ frames**2 / sizes - means**2).clamp(min=settings.min_variance)
            gmm = torch.cat([sizes / sizes.sum(), means, variances], 1)
        choices = torch.tensor([choose_warp(own, matrices, gmm) for own in speakers])
        choices = (choices - choices.float().mean().round().long() + centre).clamp(0, 2 * centre)
    assert gmm is not None
    return gmm


def choose_warp(frames: Tensor, matrices: Tensor, gmm: Tensor) -> int:
    """The index of the warp matrix under which a speaker's frames are likeliest in the reference GMM."""
    return int(_log_joint(_warped(frames, matrices), gmm).logsumexp(-1).mean(-1).argmax())


def _warped(frames: Tensor, matrices: Tensor) -> Tensor:
    """(warp, frame, feature). Each version is standardised, so that no warp wins by shrinking the frames."""
    warped = frames[:: math.ceil(len(frames) / _FRAMES_PER_SPEAKER)] @ matrices
    return (warped - warped.mean(1, keepdim=True)) / (warped.std(1, keepdim=True, correction=0) + 1e-6)


def _log_joint(frames: Tensor, gmm: Tensor) -> Tensor:
    means, variances = gmm[:, 1:].chunk(2, dim=1)
    constants = gmm[:, 0].log() - (means**2 / variances + variances.log()).sum(1) / 2
    return constants + frames @ (means / variances).T - frames**2 @ (0.5 / variances).T
