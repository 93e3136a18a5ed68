"""The blocked Gibbs sampler."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchseg.errors import require, require_finite, require_non_negative, require_positive
from torchseg.lattice import Lattice
from torchseg.lexicon import DurationPrior, Lexicon
from torchseg.sampler import paths
from torchseg.sampler.chain import Chain
from torchseg.segmentation import Segmentation

PAPER_FRAME_RATE = 100  # a span's density counts once per 10 ms, whatever the features' rate
Tokens = tuple[np.ndarray, np.ndarray, np.ndarray]  # span numbers, clusters, scores


class GibbsSampler:
    """Resamples the words of one stretch of speech at a time, given all the others.

    Args:
        warmup_sweeps: resample only the clusters of the initial tokens.
        sweeps: J; resample boundaries and clusters.
        annealing_steps: equal steps by which the inverse temperature rises to 1 during those sweeps.
        initial_inverse_temperature: 1 / gamma of the first step.
        viterbi: take the best path and the likeliest clusters instead of sampling.
        word_penalty: subtracted from the log weight of every word; larger values give fewer words.
        duration_prior: a prior on the duration of every word.
    """

    def __init__(
        self,
        warmup_sweeps: int = 25,
        sweeps: int = 25,
        annealing_steps: int = 5,
        initial_inverse_temperature: float = 0.01,
        viterbi: bool = False,
        word_penalty: float = 0.0,
        duration_prior: DurationPrior | None = None,
    ) -> None:
        require_non_negative(warmup_sweeps=warmup_sweeps)
        require_positive(sweeps=sweeps, annealing_steps=annealing_steps)
        require(0 < initial_inverse_temperature <= 1, "initial_inverse_temperature must be above 0, and 1 at most")
        require_finite(word_penalty=word_penalty)
        self.warmup_sweeps, self.sweeps, self.annealing_steps = warmup_sweeps, sweeps, annealing_steps
        self.initial_inverse_temperature, self.viterbi = initial_inverse_temperature, viterbi
        self.word_penalty, self.duration_prior = word_penalty, duration_prior

    def __len__(self) -> int:
        return self.warmup_sweeps + self.sweeps

    def inverse_temperature(self, sweep: int) -> float:
        """1 / gamma in this sweep, counted from 0 with the warm-up. It is always 1 in the last sweep."""
        steps = min(self.annealing_steps, self.sweeps)
        step = max(sweep - self.warmup_sweeps, 0) * steps // self.sweeps
        return float(np.linspace(1, self.initial_inverse_temperature, steps)[max(steps - 1 - step, 0)])

    def sweep(self, chain: Chain) -> None:
        """Advance the chain by one sweep over the corpus."""
        vectors, random = chain.embeddings.numpy()[chain.tokens], None if self.viterbi else chain.random
        chain.lexicon.reset(torch.from_numpy(vectors), chain.clusters)  # so that rounding errors never build up
        if chain.sweep < self.warmup_sweeps:
            order = chain.random.permutation(np.delete(np.arange(len(vectors)), chain.fixed_rows))
            clusters = chain.clusters[order]
            chain.scores[order] = chain.lexicon.assign(torch.from_numpy(vectors[order]), clusters, random)
            chain.clusters[order] = clusters
        else:
            edges = np.searchsorted(chain.tokens, chain.lattice.stretches.start[1:])
            parts = list(
                zip(*(np.split(own, edges) for own in (chain.tokens, chain.clusters, chain.scores)), strict=True)
            )
            resample = self._resampler(chain, math.inf if self.viterbi else self.inverse_temperature(chain.sweep))
            for stretch in chain.random.permutation(np.delete(np.arange(len(parts)), chain.fixed)).tolist():
                parts[stretch] = resample(stretch, *parts[stretch][:2])
            chain.tokens, chain.clusters, chain.scores = map(np.concatenate, zip(*parts, strict=True))
        if len(rows := chain.fixed_rows):
            chain.scores[rows] = chain.lexicon(torch.from_numpy(chain.embeddings.numpy()[chain.tokens[rows]])).numpy()
        chain.sweep += 1

    def decoder(self, lattice: Lattice, lexicon: Lexicon, known: Segmentation) -> Callable[[int, Tensor], Tokens]:
        """A function from a stretch of new speech and its spans' embeddings to its best words. Nothing is learnt.

        `known` is the segmentation that the lexicon was learnt with.
        """
        search, unused = self._search(lattice), np.random.default_rng(0)

        def decode(stretch: int, embeddings: Tensor) -> Tokens:
            scores = lexicon(embeddings).cpu().numpy() + lattice.evidence_in(stretch)
            tokens = search(stretch, scores, math.inf, unused)
            rows = tokens - lattice.stretches.start[stretch]
            return tokens, lexicon.likeliest(embeddings[rows], 1)[0][:, 0], scores[rows]

        return decode

    def _resampler(self, chain: Chain, inverse_temperature: float) -> Callable[[int, np.ndarray, np.ndarray], Tokens]:
        lexicon, vectors, search = chain.lexicon, chain.embeddings.numpy(), self._search(chain.lattice)
        blocks = list(chain.lattice.stretches)

        def resample(stretch: int, tokens: np.ndarray, clusters: np.ndarray) -> Tokens:
            first, stop = blocks[stretch]
            lexicon.remove(torch.from_numpy(vectors[tokens]), clusters)
            own = torch.from_numpy(vectors[first:stop].copy())  # the map is read-only, and a user's lexicon may write
            scores = lexicon(own).cpu().numpy() + chain.lattice.evidence_in(stretch)
            tokens = search(stretch, scores, inverse_temperature, chain.random)
            clusters = np.full(len(tokens), -1)
            lexicon.assign(torch.from_numpy(vectors[tokens]), clusters, None if self.viterbi else chain.random)
            return tokens, clusters, scores[tokens - first]

        return resample

    def _search(self, lattice: Lattice) -> Callable[[int, np.ndarray, float, np.random.Generator], np.ndarray]:
        """A function that draws a path through a stretch, given its spans' log densities."""
        graph, edges = lattice.graph, lattice.first_node.tolist()
        exponent, bonus = PAPER_FRAME_RATE / lattice.frame_rate, self._bonus(lattice)

        def search(
            stretch: int, scores: np.ndarray, inverse_temperature: float, random: np.random.Generator
        ) -> np.ndarray:
            first, last = edges[stretch], edges[stretch + 1] - 1
            weights = paths.weigh(graph, first, last, scores, exponent, bonus)
            return paths.sample_path(graph, first, last, weights, inverse_temperature, random.random(last - first + 1))

        return search

    def _bonus(self, lattice: Lattice) -> np.ndarray:
        """The log prior of a word of each number of frames."""
        longest = lattice.spans(lattice.first_span[1:][np.diff(lattice.first_span) > 0] - 1).lengths.max()
        seconds = np.arange(longest + 1).clip(1) / lattice.frame_rate
        return (self.duration_prior(seconds) if self.duration_prior else 0 * seconds) - self.word_penalty
