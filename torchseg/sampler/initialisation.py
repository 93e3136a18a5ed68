"""The tokens that a chain starts from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d

from torchseg._support.part import Part
from torchseg.corpus.annotations.alignments import read_classes
from torchseg.corpus.annotations.names import match_names, warn_of_unmatched
from torchseg.errors import require, require_non_negative
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.sampler import paths
from torchseg.sampler.discovery import TermDiscovery
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


class Initialisation(Part):
    """A path drawn uniformly from each stretch with a random cluster for each word, or one guided by known terms.

    Args:
        discovery: seeds the boundaries with the edges of the terms that it finds.
        class_file: does so with another system's terms, in ZeroSpeech's format.
        seed_clusters: also start tokens that match a term in its class, as far as there are clusters for them.
        seed_weight: the log odds of a boundary at a term's edge; it must outweigh the many paths without one.
        tolerance: seconds from a term's edge within which a boundary counts as that edge.
    """

    def __init__(
        self,
        discovery: TermDiscovery | None = None,
        class_file: str | None = None,
        seed_clusters: bool = False,
        *,
        seed_weight: float = 12.0,
        tolerance: float = 0.015,
    ) -> None:
        require(not (discovery and class_file), "give discovery or class_file, not both")
        require(discovery or class_file or not seed_clusters, "seed_clusters needs discovery or a class_file")
        require_non_negative(seed_weight=seed_weight, tolerance=tolerance)
        self.seed_weight, self.tolerance = seed_weight, tolerance
        self.discovery, self.class_file, self.seed_clusters = discovery, class_file, seed_clusters

    def terms(self, speech: Speech) -> Segmentation | None:
        """The fragments that guide `tokens`; they are the same for every chain."""
        if self.class_file:
            terms = read_classes(Path(self.class_file))
            names = match_names(terms.utterance, speech.ids, self.class_file)
            warn_of_unmatched(set(terms.utterance) - set(names), self.class_file)
            terms = terms[np.array([name in names for name in terms.utterance])]
            return replace(terms, utterance=np.array([names[name] for name in terms.utterance], object))
        return self.discovery(speech) if self.discovery else None

    def tokens(
        self, speech: Speech, lattice: Lattice, clusters: int, random: Generator, terms: Segmentation | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Span numbers that tile the speech, and a cluster below `clusters` for each."""
        graph, found = lattice.graph, []
        seeds = self._seed_weights(speech.spans(terms), len(speech.frames), lattice.frame_rate) if terms else None
        for stretch, (low, high) in enumerate(lattice.stretches):
            first = lattice.first_node[stretch]
            last = lattice.first_node[stretch + 1] - 1
            weights = np.zeros(high - low)
            if seeds is not None:
                spans = lattice.spans(np.arange(low, high))
                weights = seeds[spans.end]
            found.append(paths.sample_path(graph, first, last, weights, 1.0, random.random(last - first + 1)))
        tokens = np.concatenate(found)
        labels = random.integers(clusters, size=len(tokens))
        if terms and self.seed_clusters:
            spans = lattice.spans(tokens)
            for label, rows in reversed(list(enumerate(terms.by_cluster().values()))[:clusters]):
                members = speech.spans(terms[rows])
                nearest = np.searchsorted(spans.end, (members.start + members.end) // 2).clip(max=len(spans) - 1)
                shared = np.minimum(spans.end[nearest], members.end) - np.maximum(spans.start[nearest], members.start)
                labels[nearest[2 * shared > np.maximum(spans.lengths[nearest], members.lengths)]] = label
        return tokens, labels

    def _seed_weights(self, fragments: Spans, frames: int, frame_rate: float) -> np.ndarray:
        """The log weight of a boundary at each frame: high at fragments' edges, and low inside fragments."""
        starts, ends = (np.bincount(edge, minlength=frames + 1) for edge in (fragments.start, fragments.end))
        edges = maximum_filter1d(starts + ends, 2 * int(self.tolerance * frame_rate) + 1)
        covering = np.cumsum(starts - ends)
        return self.seed_weight * np.where(
            edges > 0, edges / np.maximum(edges, covering).clip(1), -1.0 * (covering > 0)
        )
