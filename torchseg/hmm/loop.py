"""A loop of word models and silence, which decodes running speech."""

from dataclasses import dataclass

import numpy as np
import torch

from torchseg.hmm.viterbi import decode
from torchseg.spans import Spans

SILENCE = -1


@dataclass(frozen=True)
class WordLoop:
    means: np.ndarray  # (fold, state, feature): the words' states, one word after another
    sizes: np.ndarray  # (word,) states
    entry: np.ndarray  # (word + 1,) log weights of starting each word, and silence
    silence: np.ndarray  # (component, feature); silence is one state, which takes its nearest component

    def decode(
        self, observations: np.ndarray, folds: np.ndarray, regions: Spans
    ) -> tuple[Spans, np.ndarray, np.ndarray, np.ndarray]:
        """Tile the regions with words and `SILENCE`. Also returns each piece's score and each frame's state."""
        edges, entry = np.cumsum([0, *self.sizes, 1]), self.entry.astype(np.float32)
        states, found = edges[-2], []
        paths = np.empty(len(observations), np.int64)
        region_folds = folds[regions.start]
        for fold in np.unique(region_folds):
            means = torch.from_numpy(np.concatenate([self.means[fold], self.silence]))
            offsets, weights = means.square().sum(1) / -2, means.T.contiguous()
            for start, end in regions[region_folds == fold]:
                scores = torch.addmm(offsets, torch.from_numpy(observations[start:end]), weights).numpy()
                scores[:, states] = scores[:, states:].max(1)
                path, begins, _ = decode(scores, edges, entry)
                first, paths[start:end] = np.flatnonzero(begins), path
                totals = np.add.reduceat(scores[np.arange(len(path)), path], first)
                found.append((start + first, start + np.r_[first[1:], len(path)], path[first], totals))
        starts, ends, first_states, totals = map(np.concatenate, zip(*found, strict=True))
        words, order = np.searchsorted(edges, first_states), np.argsort(starts)
        labels = np.where(words < len(self.sizes), words, SILENCE)
        return Spans(starts, ends)[order], labels[order], totals[order], paths
