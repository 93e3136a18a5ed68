"""Clusters for a Zipfian vocabulary: a few large ones, thousands of small ones, and singletons."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import torch
from graspologic_native import leiden_csr
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.neighbours import NeighbourIndex, Neighbours
from torchseg._support.settings import Settings, finite, non_negative, positive
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.errors import require, require_positive, require_share
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis, Embed
from torchseg.stages.clustering.evidence import (
    EvidenceSettings,
    by_spelling,
    spelling_keys,
    with_cluster_spellings,
    with_spellings,
    with_translations,
)
from torchseg.stages.clustering.merging import centres, merged
from torchseg.stages.clustering.space import TokenSpace
from torchseg.stages.context import Context
from torchseg.stages.refinement import Cycle, Refinement
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.spelled import Spellings
from torchseg.stages.translated import Translated


@dataclass(frozen=True)
class MergeSettings(Settings):
    """How the threshold `merge` is adjusted for each pair of clusters.

    Args:
        min_size: the fewest tokens of a cluster that may be merged; the centre of fewer is too uncertain.
        usual_duration: the duration of the tokens, in seconds, at which `merge` holds unchanged; 0 is their mean.
        duration_slope: the threshold rises by this much for each factor of e by which the tokens last longer.
        frequent_size: the size from which a merged cluster counts as a frequent word.
        frequent_discount: the threshold falls by this much for merges that end in a frequent word.
        examples_rise: it rises by up to this much in a run with examples, whose letters make all tokens more alike.
        ample_examples: the number of examples from which it rises fully.
    """

    min_size: int = positive(3)
    usual_duration: float = non_negative(0.28)
    duration_slope: float = finite(0.2)
    frequent_size: int = positive(40)
    frequent_discount: float = non_negative(0.14)
    examples_rise: float = non_negative(0.1)
    ample_examples: int = positive(500)


class GraphClustering(Refinement):
    """Links each token to its nearest, finds communities by the Leiden method, and merges those that are alike.

    Communities fine enough to keep rare words apart cut a frequent word into several. Those have nearly one centre.
    Short words and frequent ones vary most with their surroundings, so their pieces are merged more readily.

    With `share_embedder`, tokens are compared by the rounds' embedder. Its distances are scaled to the size of
    those between the means of slices, so that the settings suit any embedder. Otherwise those means are compared.

    Translations strengthen the edges between sentences that share a word. Spellings weigh the edges too, and then
    decide which communities are split and joined, in the place of `merge`.

    Args:
        resolution: the least mean weight of a pair of tokens within a community; more gives finer ones.
        merge: the cosine between two clusters' centres above which they are one word, if it is rare.
        neighbours: the nearest tokens that each token is linked to.
        slices: equal parts of a token, whose means are compared.
        dim: principal components of those means.
        whitening: 0 keeps the components' variances, and 1 makes them equal.
        temperature: an edge's weight falls by a factor of e for this much cosine behind the token's nearest neighbour.
        merging: how `merge` is adjusted for short, frequent and supervised words.
        evidence: how spellings and translations are used.
    """

    vectors: Tensor  # (token, dim)
    clusters: Tensor
    centre: Tensor  # the mean of the embedder's vectors; this buffer and the next exist only with an embedder
    distance_scale: Tensor  # the factor by which its distances are scaled
    spelled: Tensor  # (cluster,) the key of each one's spelling; it exists only with spellings
    embed: Embed | None = None
    examples = 0  # how many the run has
    spellings: Spellings | None = None
    translations: Segmentation | None = None

    def __init__(
        self,
        resolution: float = 0.1,
        merge: float = 0.77,
        neighbours: int = 30,
        slices: int = 4,
        dim: int = 128,
        *,
        whitening: float = 0.35,
        temperature: float = 0.05,
        merging: MergeSettings = MergeSettings(),
        evidence: EvidenceSettings = EvidenceSettings(),
    ) -> None:
        super().__init__("vectors", "clusters")
        require_positive(resolution=resolution, neighbours=neighbours, slices=slices, dim=dim, temperature=temperature)
        require_share(merge=merge)
        self.resolution, self.merge, self.neighbours = resolution, merge, neighbours
        self.temperature, self.merging, self.evidence = temperature, merging, evidence
        self.slices = Slices(SliceSettings(slices, dim, whitening))

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.014 * hours**1.25, 1.4 + 0.08 * hours)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.examples, self.embed = len(context.examples.words), given.embed
        self.spellings, self.translations = given.spellings, context.translations
        return super().learn(given, context)

    def transform(self, given: Analysis) -> Analysis:
        self.embed, self.spellings = given.embed, given.spellings
        return super().transform(given)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        spans = speech.spans(previous)
        require(len(spans) > 1, "too little speech to cluster")
        vectors, centre, scale = TokenSpace.of(speech.frames, spans, self.slices, self.embed)
        if centre is not None:
            self.register_buffer("centre", centre)
            self.register_buffer("distance_scale", torch.tensor(scale))
        edges = self._edges(NeighbourIndex(vectors).others(self.neighbours), len(vectors))
        rise = self.merging.examples_rise * min(1, self.examples / self.merging.ample_examples)
        if self.translations:
            translated = Translated.of(speech, spans, self.translations, self.evidence.common_share)
            edges = with_translations(edges, translated, self.evidence)
            rise = max(rise, self.evidence.translations_rise * np.mean(translated.sentences < translated.size))
        spellings = self.spellings and self.spellings.at(spans)
        weighed = with_spellings(edges, spellings, self.evidence) if spellings else edges
        fine = communities((weighed + weighed.T) / 2, self.resolution)
        if spellings:
            final = by_spelling(fine, edges + edges.T, spellings, self.evidence)
            keys = spelling_keys(spellings.words)[spellings.totals(final).argmax(axis=1)]
            self.register_buffer("spelled", torch.from_numpy(keys))
        else:
            final = self._merged(vectors, fine, spans.lengths / (speech.frame_rate * speech.pace), rise)
        for clusters in (fine, final):
            self.vectors, self.clusters = vectors.half(), torch.from_numpy(clusters)
            typicality = torch.cosine_similarity(vectors, centres(vectors, clusters)[clusters]).numpy()
            yield Cycle(replace(previous, cluster=clusters, score=typicality))

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        """Each token joins the cluster to which it has the heaviest edges."""
        spans, known = speech.spans(previous), self.clusters.numpy()
        vectors = (
            normalize(self.embed(speech.frames, spans) - self.centre)
            if self.embed
            else self.slices(speech.frames, spans)
        )
        found = NeighbourIndex(self.vectors.float()).nearest(vectors, self.neighbours)
        members = scipy.sparse.csr_array((np.ones(len(known)), (np.arange(len(known)), known)))
        votes = self._edges(found, len(known)) @ members
        if self.spellings:
            votes = with_cluster_spellings(votes, self.spellings.at(spans), self.spelled.numpy(), self.evidence)
        return replace(previous, cluster=votes.argmax(axis=1).ravel(), score=found.similarity[:, 0])

    @property
    def _scale(self) -> float:
        return self.distance_scale.item() if self.embed else 1.0

    def _merged(self, vectors: Tensor, clusters: np.ndarray, seconds: np.ndarray, rise: float) -> np.ndarray:
        """Merge under the strict threshold, and under the looser one where that makes a frequent word."""
        settings = self.merging
        needed = self.merge + settings.duration_slope * np.log(seconds / (settings.usual_duration or seconds.mean()))
        needed += rise
        limits = (1 - (1 - own) / self._scale for own in (needed, needed - settings.frequent_discount))
        strict = merged(vectors, clusters, next(limits), settings.min_size)
        loose = merged(vectors, strict, next(limits), settings.min_size)
        frequent = np.bincount(loose)[loose] >= settings.frequent_size
        return np.unique(np.where(frequent, len(loose) + loose, strict), return_inverse=True)[1]

    def _edges(self, found: Neighbours, tokens: int) -> scipy.sparse.csr_array:
        """Weights are relative to each token's nearest neighbour, since tokens of rare words lie further apart."""
        (count, each), similarity = found.rows.shape, 1 - self._scale * (1 - found.similarity.astype(float))
        temperature = self.evidence.temperature if self.spellings else self.temperature
        weights = similarity[:, :1].clip(1e-3) ** 2 * np.exp((similarity - similarity[:, :1]) / temperature)
        row_starts = np.arange(count + 1) * each
        return scipy.sparse.csr_array((weights.ravel(), found.rows.ravel(), row_starts), (count, tokens))


def communities(graph: scipy.sparse.csr_array, resolution: float) -> np.ndarray:
    """Each node's community in a symmetric graph, under the constant Potts model, numbered from 0."""
    graph.sort_indices()
    arrays, nodes = (graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data), graph.shape[0]
    seed = int(torch.randint(1, 2**31, ()))
    _, found = leiden_csr(*arrays, nodes, resolution=resolution, use_modularity=False, iterations=2, seed=seed)
    return np.unique([found[node] for node in range(nodes)], return_inverse=True)[1]
