"""The sampler with a bigram prior on words."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg.errors import require, require_positive
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.lexicon.bigram import BigramCounts
from torchseg.sampler import bigram_paths
from torchseg.sampler.chain import Chain
from torchseg.sampler.gibbs import PAPER_FRAME_RATE, GibbsSampler, Tokens
from torchseg.sampler.word_size import Weighing
from torchseg.segmentation import Segmentation
from torchseg.spans import runs


class BigramSampler(GibbsSampler):
    """Lets each word depend on the one before. An approximation: a span may take only its likeliest clusters.

    Args:
        candidates: clusters kept for each span.
        smoothing: the weight of the unigram model in each word's bigram distribution, in tokens.
    """

    def __init__(self, candidates: int = 3, smoothing: float = 50.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require_positive(candidates=candidates, smoothing=smoothing)
        require(self.word_size is None, "BigramSampler takes no word_size")
        self.candidates, self.smoothing = candidates, smoothing

    def decoder(
        self, lattice: Lattice, lexicon: Lexicon, known: Segmentation, *, weighing: Weighing | None = None
    ) -> Callable[[int, Tensor], Tokens]:
        counts, unused = BigramCounts(len(known)), np.random.default_rng(0)
        pauses = np.r_[True, (known.start[1:] != known.end[:-1]) | (known.utterance[1:] != known.utterance[:-1])]
        for first, stop in runs(pauses.cumsum()):
            counts.add(known.cluster[first:stop])
        search = self._bigram_search(lattice, lexicon, counts)
        return lambda stretch, embeddings: search(stretch, embeddings, math.inf, unused)

    def _resampler(self, chain: Chain, inverse_temperature: float) -> Callable[[int, np.ndarray, np.ndarray], Tokens]:
        lexicon, vectors, blocks = chain.lexicon, chain.embeddings.numpy(), list(chain.lattice.stretches)
        counts = BigramCounts(len(chain.tokens) + len(chain.lattice.nodes))
        for words in np.split(chain.clusters, np.searchsorted(chain.tokens, chain.lattice.stretches.start[1:])):
            counts.add(words)
        search = self._bigram_search(chain.lattice, lexicon, counts)

        def resample(stretch: int, tokens: np.ndarray, clusters: np.ndarray) -> Tokens:
            lexicon.remove(torch.from_numpy(vectors[tokens]), clusters)
            counts.remove(clusters)
            spans = torch.from_numpy(vectors[slice(*blocks[stretch])].copy())  # the map is read-only
            tokens, clusters, scores = search(stretch, spans, inverse_temperature, chain.random)
            new = lexicon.counts.cpu().numpy()[clusters] == 0  # several new words must not all share one cluster
            lexicon.add(torch.from_numpy(vectors[tokens[~new]]), clusters[~new])
            opened = np.full(new.sum(), -1)
            lexicon.assign(torch.from_numpy(vectors[tokens[new]]), opened, None if self.viterbi else chain.random)
            clusters[new] = opened
            counts.add(clusters)
            return tokens, clusters, scores

        return resample

    def _bigram_search(
        self, lattice: Lattice, lexicon: Lexicon, counts: BigramCounts
    ) -> Callable[[int, Tensor, float, np.random.Generator], Tokens]:
        graph, edges = lattice.graph, lattice.first_node.tolist()
        model = counts.table, float(self.smoothing), PAPER_FRAME_RATE / lattice.frame_rate, self._bonus(lattice)

        def search(stretch: int, embeddings: Tensor, inverse_temperature: float, random: np.random.Generator) -> Tokens:
            first, last = edges[stretch], edges[stretch + 1] - 1
            clusters, joints = lexicon.likeliest(embeddings, self.candidates)
            joints = joints + lattice.evidence_in(stretch)[:, None]
            sizes = lexicon.counts.cpu().numpy() + lexicon.prior.pseudo_count
            options = clusters, joints, sizes[clusters] / (sizes.sum() + lexicon.prior.new_count)
            uniforms = random.random((last - first + 1, 2))
            tokens, words = bigram_paths.sample_path(graph, first, last, options, model, inverse_temperature, uniforms)
            return tokens, words, np.logaddexp.reduce(joints[tokens - lattice.first_span[first]], axis=1)

        return search
