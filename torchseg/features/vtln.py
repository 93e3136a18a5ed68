"""Vocal-tract length normalisation, as a linear map of cepstra chosen for each speaker without labels."""

import math

import torch
from torch import Tensor

WARPS = torch.linspace(-0.24, 0.24, 13).tolist()
_COMPONENTS = 32
_FRAMES_PER_SPEAKER, _FRAMES = 3000, 200_000


def warp_matrices(coefficients: int) -> Tensor:
    """(warp, in, out): resamples the log spectrum at u + a sin(pi u) / pi, which leaves both ends in place."""
    position, order = (torch.arange(128) + 0.5) / 128, torch.arange(coefficients)[:, None]

    def basis(u: Tensor) -> Tensor:
        return torch.where(order == 0, 1.0, math.sqrt(2)) * torch.cos(math.pi * order * u)

    warped = [basis(position + warp * torch.sin(math.pi * position) / math.pi) for warp in WARPS]
    return torch.stack(warped) @ basis(position).T / len(position)


def fit_voice(speakers: list[Tensor]) -> Tensor:
    """A diagonal Gaussian mixture of the average voice, as (component, 1 + 2 * feature) weights, means, variances."""
    speakers = speakers[:: math.ceil(sum(min(len(own), _FRAMES_PER_SPEAKER) for own in speakers) / _FRAMES)]
    choices, voice = torch.full((len(speakers),), len(WARPS) // 2), None
    for _ in range(4):
        frames = torch.cat([_candidates(own)[choice] for own, choice in zip(speakers, choices, strict=True)])
        if voice is None:
            means = frames[torch.linspace(0, len(frames) - 1, _COMPONENTS).long()]
            voice = torch.cat([torch.ones(_COMPONENTS, 1), means, torch.ones_like(means)], 1)
        for _ in range(8):
            shares = _log_joint(frames, voice).softmax(1)
            shares = torch.where(shares > 1e-12, shares, 0)  # denormal numbers would slow the products
            sizes = shares.sum(0)[:, None] + 1e-3
            means = shares.T @ frames / sizes
            variances = (shares.T @ frames**2 / sizes - means**2).clamp(min=0.05)
            voice = torch.cat([sizes / sizes.sum(), means, variances], 1)
        choices = torch.tensor([choose_warp(own, voice) for own in speakers])
        choices = (choices - choices.float().mean().round().long() + len(WARPS) // 2).clamp(0, len(WARPS) - 1)
    assert voice is not None
    return voice


def choose_warp(frames: Tensor, voice: Tensor) -> int:
    """The index of the warp under which a speaker's frames are most like the average voice."""
    return int(_log_joint(_candidates(frames), voice).logsumexp(-1).mean(-1).argmax())


def _candidates(frames: Tensor) -> Tensor:
    # Each is standardised, so that no warp wins by shrinking the frames.
    warped = frames[:: math.ceil(len(frames) / _FRAMES_PER_SPEAKER)] @ warp_matrices(frames.shape[1])
    return (warped - warped.mean(1, keepdim=True)) / (warped.std(1, keepdim=True, correction=0) + 1e-6)


def _log_joint(frames: Tensor, voice: Tensor) -> Tensor:
    means, variances = voice[:, 1:].chunk(2, dim=1)
    constants = voice[:, 0].log() - (means**2 / variances + variances.log()).sum(1) / 2
    return constants + frames @ (means / variances).T - frames**2 @ (0.5 / variances).T
