"""The blocked Gibbs sampler."""

import math
from collections.abc import Callable

import numpy as np
from torch import Tensor

from torchseg._support.part import Part
from torchseg.embedders.encoding import BLOCK_SPANS
from torchseg.errors import require, require_finite, require_non_negative, require_positive
from torchseg.lattice import Lattice
from torchseg.lexicon import DurationPrior, Lexicon
from torchseg.sampler import paths
from torchseg.sampler.chain import Chain
from torchseg.sampler.word_size import Weighing, WordSize
from torchseg.segmentation import Segmentation

PAPER_FRAME_RATE = 100  # a span's density counts once per 10 ms, whatever the features' rate
Tokens = tuple[np.ndarray, np.ndarray, np.ndarray]  # span numbers, clusters, scores


class GibbsSampler(Part):
    """Resamples the words of one stretch of speech at a time, given all the others.

    Args:
        warmup_sweeps: resample only the clusters of the initial tokens.
        sweeps: J; resample boundaries and clusters.
        annealing_steps: equal steps by which the inverse temperature rises during those sweeps.
        initial_inverse_temperature: 1 / gamma of the first step.
        viterbi: take the best path and the likeliest clusters instead of sampling.
        word_penalty: subtracted from the log weight of every word; larger values give fewer words.
        duration_prior: a prior on the duration of every word.
        final_inverse_temperature: 1 / gamma of the last step; above 1, the draws close in on the best path.
        word_size: holds the tokens' mean duration, in the place of `word_penalty` and `duration_prior`.
        samples: the most sweeps that are kept as samples. They are the last ones, and none is from before the inverse
            temperature has reached 1.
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
        *,
        final_inverse_temperature: float = 1.0,
        word_size: WordSize | None = None,
        samples: int = 10,
    ) -> None:
        require_non_negative(warmup_sweeps=warmup_sweeps)
        require_positive(samples=samples)
        require_positive(
            sweeps=sweeps, annealing_steps=annealing_steps, final_inverse_temperature=final_inverse_temperature
        )
        in_range = 0 < initial_inverse_temperature <= final_inverse_temperature
        require(in_range, f"initial_inverse_temperature must be above 0, and {final_inverse_temperature:g} at most")
        require_finite(word_penalty=word_penalty)
        self.warmup_sweeps, self.sweeps, self.annealing_steps = warmup_sweeps, sweeps, annealing_steps
        self.initial_inverse_temperature, self.viterbi = initial_inverse_temperature, viterbi
        self.word_penalty, self.duration_prior = word_penalty, duration_prior
        self.final_inverse_temperature, self.word_size, self.samples = final_inverse_temperature, word_size, samples

    def __len__(self) -> int:
        return self.warmup_sweeps + self.sweeps

    def inverse_temperature(self, sweep: int) -> float:
        """1 / gamma in this sweep, counted from 0 with the warm-up. The last sweep always has the final value."""
        steps = min(self.annealing_steps, self.sweeps)
        step = max(sweep - self.warmup_sweeps, 0) * steps // self.sweeps
        values = np.linspace(self.final_inverse_temperature, self.initial_inverse_temperature, steps)
        return float(values[max(steps - 1 - step, 0)])

    def keeps(self, sweep: int) -> bool:
        """Whether this sweep gives a sample."""
        is_late = sweep >= max(self.warmup_sweeps, len(self) - self.samples)
        return is_late and self.inverse_temperature(sweep) >= min(1, self.final_inverse_temperature)

    def sweep(self, chain: Chain) -> None:
        """Advance the chain by one sweep over the corpus."""
        chain.words.reset(chain.tokens, chain.clusters)  # so that rounding errors never build up
        chain.chances = np.full(len(chain.lattice.nodes), np.nan) if self.keeps(chain.sweep) else None
        if chain.sweep < self.warmup_sweeps:
            order = chain.random.permutation(np.delete(np.arange(len(chain.tokens)), chain.fixed_rows))
            clusters, random = chain.clusters[order], None if self.viterbi else chain.random
            chain.scores[order] = chain.words.assign(chain.tokens[order], clusters, random)
            chain.clusters[order] = clusters
        else:
            edges = np.searchsorted(chain.tokens, chain.lattice.stretches.start[1:]).tolist()
            rows = map(slice, [0, *edges], [*edges, None])
            parts = [(chain.tokens[own], chain.clusters[own], chain.scores[own]) for own in rows]
            resample = self._resampler(chain, math.inf if self.viterbi else self.inverse_temperature(chain.sweep))
            for stretch in chain.random.permutation(np.delete(np.arange(len(parts)), chain.fixed)).tolist():
                parts[stretch] = resample(stretch, *parts[stretch][:2])
            chain.tokens, chain.clusters, chain.scores = map(np.concatenate, zip(*parts, strict=True))
        if len(fixed := chain.fixed_rows):
            chain.scores[fixed] = chain.words.scores(chain.tokens[fixed])
        chain.words.end_sweep()
        if chain.chances is not None:
            chain.samples.add(chain.lattice, chain.tokens, chain.clusters, chain.chances)
        chain.sweep += 1

    def decoder(
        self, lattice: Lattice, lexicon: Lexicon, known: Segmentation, *, weighing: Weighing | None = None
    ) -> Callable[[int, Tensor], Tokens]:
        """A function from a stretch of new speech and its spans' embeddings to its best words. Nothing is learnt.

        `known` is the segmentation that the lexicon was learnt with, and `weighing` is that of its last sweep.
        """
        search, unused = self._search(lattice, weighing), np.random.default_rng(0)

        def decode(stretch: int, embeddings: Tensor) -> Tokens:
            scores = lexicon(embeddings).cpu().numpy() + lattice.evidence_in(stretch)
            tokens = search(stretch, scores, math.inf, unused)
            rows = tokens - lattice.stretches.start[stretch]
            return tokens, lexicon.likeliest(embeddings[rows], 1)[0][:, 0], scores[rows]

        return decode

    def _resampler(self, chain: Chain, inverse_temperature: float) -> Callable[[int, np.ndarray, np.ndarray], Tokens]:
        lattice, words, blocks = chain.lattice, chain.words, list(chain.lattice.stretches)
        if self.word_size:
            scores = np.concatenate([words.scores(np.arange(*block)) for block in lattice.blocks(BLOCK_SPANS)])
            chain.weighing = self.word_size.weighing(
                lattice, scores + (0 if lattice.evidence is None else lattice.evidence)
            )
        search = self._search(lattice, chain.weighing, chain.chances)

        def resample(stretch: int, tokens: np.ndarray, clusters: np.ndarray) -> Tokens:
            first, stop = blocks[stretch]
            words.remove(tokens, clusters)
            scores = words.scores(np.arange(first, stop)) + lattice.evidence_in(stretch)
            tokens = search(stretch, scores, inverse_temperature, chain.random)
            clusters = np.full(len(tokens), -1)
            words.assign(tokens, clusters, None if self.viterbi else chain.random)
            return tokens, clusters, scores[tokens - first]

        return resample

    def _search(
        self, lattice: Lattice, weighing: Weighing | None = None, chances: np.ndarray | None = None
    ) -> Callable[[int, np.ndarray, float, np.random.Generator], np.ndarray]:
        """A function that draws a path through a stretch, given its spans' log densities.

        It also writes the chance of each of the stretch's boundaries into `chances`, whatever the temperature.
        """
        graph, edges, bonus = lattice.graph, lattice.first_node.tolist(), self._bonus(lattice)
        scale = PAPER_FRAME_RATE / lattice.frame_rate * np.arange(len(bonus))
        tempering = self.word_size.tempering if self.word_size else 1.0
        if weighing:
            scale, bonus = weighing.up_to(len(bonus))

        def search(
            stretch: int, scores: np.ndarray, inverse_temperature: float, random: np.random.Generator
        ) -> np.ndarray:
            first, last = edges[stretch], edges[stretch + 1] - 1
            weights = paths.weigh(graph, first, last, scores, scale, bonus)
            if chances is not None:
                chances[first : last + 1] = paths.node_posteriors(graph, first, last, tempering * weights)
            if weighing and inverse_temperature < math.inf:  # whole paths are tempered, not just the backward draws
                weights, inverse_temperature = weights * inverse_temperature, 1.0
            return paths.sample_path(graph, first, last, weights, inverse_temperature, random.random(last - first + 1))

        return search

    def _bonus(self, lattice: Lattice) -> np.ndarray:
        """The log prior of a word of each number of frames."""
        longest = lattice.spans(lattice.first_span[1:][np.diff(lattice.first_span) > 0] - 1).lengths.max()
        seconds = np.arange(longest + 1).clip(1) / lattice.frame_rate
        return (self.duration_prior(seconds) if self.duration_prior else 0 * seconds) - self.word_penalty
