"""A loop of word models and silence, which decodes running speech."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchseg._support.fitted import Fitted
from torchseg._support.threads import thread_map
from torchseg.spans import Spans, batches, grouped
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.viterbi import decode

SILENCE, BACKGROUND = -1, -2


class Background(NamedTuple):
    """The background model of any speech, which competes with the words as one more state."""

    scores: np.ndarray  # (frame,)
    entry: float  # the log weight of starting it


class Decoding(NamedTuple):
    pieces: Spans  # the words, silences and background speech, which tile the regions
    labels: np.ndarray  # (piece,) a word, `SILENCE` or `BACKGROUND`
    scores: np.ndarray  # (piece,)
    states: np.ndarray  # (frame,)


class WordLoop(Fitted):
    """Left-to-right HMMs, with one Gaussian of unit covariance for each state."""

    means: Tensor  # (speaker, half, state, feature): the words' states, one word after another, for each fold
    sizes: Tensor  # (word,) states
    entry: Tensor  # (word + 1,) log weights of starting each word, and silence
    silence: Tensor  # (component, feature); silence is one state, which takes its nearest component

    def __init__(self, skip_penalty: float, **buffers: np.ndarray) -> None:
        super().__init__("means", "sizes", "entry", "silence")
        self.skip_penalty = float(skip_penalty)
        for name, value in buffers.items():
            setattr(self, name, torch.from_numpy(value))

    def forward(
        self, observations: np.ndarray, folds: Folds, regions: Spans, background: Background | None = None
    ) -> Decoding:
        """The best path through each region of the (frame, feature) observations."""
        edges, entry = np.cumsum([0, *self.sizes.tolist(), 1]), self.entry.float().numpy()
        states = edges[-2]
        if background:
            edges, entry = np.r_[edges, edges[-1] + 1], np.r_[entry, np.float32(background.entry)]
        paths, region_folds = np.empty(len(observations), np.int64), folds[regions.start].index

        def within(rows: np.ndarray) -> list[tuple[np.ndarray, ...]]:
            """These regions are of one fold."""
            means = torch.cat([self.means.flatten(0, 1)[region_folds[rows[0]]], self.silence])
            offsets, weights, found = means.square().sum(1) / -2, means.T.contiguous(), list[tuple[np.ndarray, ...]]()
            for start, end in regions[rows]:
                scores = torch.addmm(offsets, torch.from_numpy(observations[start:end]), weights).numpy()
                scores[:, states] = scores[:, states:].max(1)
                if background:
                    scores = np.c_[scores[:, : states + 1], background.scores[start:end]]
                path, begins, _ = decode(scores, edges, entry, self.skip_penalty)
                first, paths[start:end] = np.flatnonzero(begins), path
                totals = np.add.reduceat(scores[np.arange(len(path)), path], first)
                found.append((start + first, start + np.r_[first[1:], len(path)], path[first], totals))
            return found

        parts = [rows[batch] for rows in grouped(region_folds).values() for batch in batches(len(rows), 64)]
        found = chain.from_iterable(thread_map(within, parts))
        starts, ends, first_states, totals = map(np.concatenate, zip(*found, strict=True))
        words, order = np.searchsorted(edges, first_states), np.argsort(starts)
        labels = np.where(words < len(self.sizes), words, np.where(words == len(self.sizes), SILENCE, BACKGROUND))
        return Decoding(Spans(starts, ends)[order], labels[order], totals[order], paths)
