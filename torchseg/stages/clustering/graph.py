"""Clusters for a Zipfian vocabulary: a few large ones, thousands of small ones, and singletons."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse
import torch
from graspologic_native import leiden_csr
from torch import Tensor

from torchseg._support.neighbours import NeighbourIndex, Neighbours
from torchseg.embedders.slices import Slices
from torchseg.errors import require, require_positive, require_share
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis
from torchseg.stages.clustering.merging import centres, merged
from torchseg.stages.context import Context
from torchseg.stages.refinement import Cycle, Refinement
from torchseg.stages.reporting import CostEstimate

_FADING = 0.05  # of cosine behind a token's nearest neighbour, over which an edge loses a factor of e
_STRICTER, _USUAL_SECONDS = 0.2, 0.28  # of cosine, for each factor of e by which tokens last longer than usual
_LOOSER, _FREQUENT = 0.14, 40  # of cosine, for merges that end in a cluster of so many tokens
# Of cosine, with so many examples: their letters make all tokens more alike, and their names join frequent words.
_TAUGHT, _AMPLE = 0.1, 500


class GraphClustering(Refinement):
    """Links each token to its nearest, finds communities by the Leiden method, and merges those that are alike.

    Communities fine enough to keep rare words apart cut a frequent word into several. Those have nearly one centre.
    Short words and frequent ones vary most with their surroundings, so their pieces are merged more readily.

    Args:
        resolution: the least mean weight of a pair of tokens within a community; more gives finer ones.
        merge: the cosine between two clusters' centres above which they are one word, if it is rare.
        neighbours: of each token.
        slices: of a token, whose means are compared.
        dim: principal components of those means.
    """

    vectors: Tensor  # (token, dim)
    clusters: Tensor
    taught = 0.0

    def __init__(
        self, resolution: float = 0.1, merge: float = 0.77, neighbours: int = 30, slices: int = 4, dim: int = 128
    ) -> None:
        super().__init__("vectors", "clusters")
        require_positive(resolution=resolution, neighbours=neighbours, slices=slices, dim=dim)
        require_share(merge=merge)
        self.resolution, self.merge, self.neighbours = resolution, merge, neighbours
        self.slices = Slices(slices, dim, whitening=0.35)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.05 * hours**1.35, 1.4 + 0.08 * hours)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.taught = min(1, len(context.examples.words) / _AMPLE)
        return super().learn(given, context)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        spans = speech.spans(previous)
        require(len(spans) > 1, "too little speech to cluster")
        vectors = self.slices.fit(speech.frames, spans)(speech.frames, spans)
        edges = _edges(NeighbourIndex(vectors).others(self.neighbours), len(vectors))
        fine = communities((edges + edges.T) / 2, self.resolution)
        needed = self.merge + _STRICTER * np.log(spans.lengths / (_USUAL_SECONDS * speech.frame_rate * speech.pace))
        needed += _TAUGHT * self.taught
        strict = merged(vectors, fine, needed)
        loose = merged(vectors, strict, needed - _LOOSER)
        mixed = np.where(np.bincount(loose)[loose] >= _FREQUENT, len(loose) + loose, strict)
        for clusters in (fine, np.unique(mixed, return_inverse=True)[1]):
            self.vectors, self.clusters = vectors.half(), torch.from_numpy(clusters)
            typicality = torch.cosine_similarity(vectors, centres(vectors, clusters)[clusters]).numpy()
            yield Cycle(replace(previous, cluster=clusters, score=typicality))

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        """Each token joins the cluster to which it has the heaviest edges."""
        vectors, known = self.slices(speech.frames, speech.spans(previous)), self.clusters.numpy()
        found = NeighbourIndex(self.vectors.float()).nearest(vectors, self.neighbours)
        members = scipy.sparse.csr_array((np.ones(len(known)), (np.arange(len(known)), known)))
        votes = _edges(found, len(known)) @ members
        return replace(previous, cluster=votes.argmax(axis=1).ravel(), score=found.similarity[:, 0])


def _edges(found: Neighbours, tokens: int) -> scipy.sparse.csr_array:
    """Weighed beside each token's nearest neighbour, since rare words lie further apart than frequent ones."""
    (count, each), nearest = found.rows.shape, found.similarity[:, :1].astype(float)
    weights = nearest.clip(1e-3) ** 2 * np.exp((found.similarity - nearest) / _FADING)
    return scipy.sparse.csr_array((weights.ravel(), found.rows.ravel(), np.arange(count + 1) * each), (count, tokens))


def communities(graph: scipy.sparse.csr_array, resolution: float) -> np.ndarray:
    """Of a symmetric graph, under the constant Potts model, numbered from 0."""
    graph.sort_indices()
    arrays, nodes = (graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data), graph.shape[0]
    seed = int(torch.randint(1, 2**31, ()))
    _, found = leiden_csr(*arrays, nodes, resolution=resolution, use_modularity=False, iterations=2, seed=seed)
    return np.unique([found[node] for node in range(nodes)], return_inverse=True)[1]
