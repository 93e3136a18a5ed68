"""The clusters that sound most like each other."""

from collections.abc import Sequence

import numpy as np
from torch.nn.functional import normalize

from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Embed
from torchseg.stages.clustering.merging import centres

_TOKENS = 20  # from each cluster; more would hardly move its centre
_FITTED = 4000  # tokens that the principal components are found on


def nearest_clusters(
    speech: Speech,
    tokens: Segmentation,
    among: Sequence[int],
    slices: SliceSettings,
    count: int = 3,
    embed: Embed | None = None,
) -> dict[int, list[int]]:
    """For each of these clusters, the others of them whose centres are nearest, the nearest first."""
    if len(among) < 2:
        return {cluster: [] for cluster in among}
    members = tokens.by_cluster()
    samples = [members[cluster][:: -(-len(members[cluster]) // _TOKENS)] for cluster in among]
    spans, owners = speech.spans(tokens[np.concatenate(samples)]), np.arange(len(among)).repeat(list(map(len, samples)))
    embed = embed or Slices(slices).fit(speech.frames, spans[:: 1 + len(spans) // _FITTED])
    order = np.argsort(spans.start)  # an embedder works through all the frames between a batch's spans
    vectors = embed(speech.frames, spans[order])
    rows = NeighbourIndex(normalize(centres(vectors - vectors.mean(0), owners[order]))).others(count).rows
    return dict(zip(among, np.array(among)[rows].tolist(), strict=True))
