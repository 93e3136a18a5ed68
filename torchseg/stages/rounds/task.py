"""The parts of the paper's model, and what every step of a round is given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from torchseg.embedders import ContrastiveTraining, Eigenmap, Embedder
from torchseg.features import Speech
from torchseg.lattice import Candidates, Grid, Lattice
from torchseg.lattice.known import disjoint, lattice_around
from torchseg.lexicon import BayesianGMM, Lexicon
from torchseg.sampler import GibbsSampler, Initialisation
from torchseg.segmentation import Segmentation
from torchseg.stages.boundaries import BoundaryTraining
from torchseg.stages.context import Context

FIT, NOISE, CHAIN, BOUNDARIES = range(4)  # separate streams of random numbers


@dataclass
class RoundSettings:
    """The segmental model.

    Args:
        lattice: which spans may be words.
        embedder: span to vector.
        first_embedder: replaces `embedder` in the first round, which has no tokens to learn from.
        training: trains the embedder's parameters on the previous round's tokens.
        weights: the `embedder.pt` of an earlier run, loaded into the embedder at the start.
        frozen: neither fit nor train the embedder.
        noise: added to embeddings before they are made unit length, as a share of their standard deviation.
        length_weight: adds this multiple of the log of an embedding's original length to its log density.
        lexicon: clusters the embeddings.
        final_lexicon: is used for one more round, on the last round's embeddings.
        initialisation: the tokens that each chain starts from.
        sampler: segments and clusters.
        rounds: how often the embedder is fitted and the sampler is run; 0 refines the initial tokens directly.
        chains: independent runs of the sampler in each round.
        collapse_ratio: a round whose clusters explain less than this share of the best earlier variance is not used.
        min_remainder: seconds; less speech beside an example is taken for its margin, and gets no token.
        boundaries: trains a boundary network on the last tokens in each round.
        share_embedder: the clustering, the confidence and the report compare tokens by the last round's embedder.
    """

    lattice: Candidates = field(default_factory=Grid)
    embedder: Embedder = field(default_factory=Eigenmap)
    first_embedder: Embedder | None = None
    training: ContrastiveTraining | None = None
    weights: str | None = None
    frozen: bool = False
    noise: float = 0.05
    length_weight: float = field(default=0.0, kw_only=True)
    lexicon: Lexicon = field(default_factory=BayesianGMM)
    final_lexicon: Lexicon | None = None
    initialisation: Initialisation = field(default_factory=Initialisation)
    sampler: GibbsSampler = field(default_factory=GibbsSampler)
    rounds: int = 3
    chains: int = 5
    collapse_ratio: float = field(default=0.6, kw_only=True)
    min_remainder: float = field(default=0.1, kw_only=True)
    boundaries: BoundaryTraining | None = field(default=None, kw_only=True)
    share_embedder: bool = field(default=False, kw_only=True)

    def prepared(self, lattice: Lattice) -> Lattice:
        """The lattice as the sampler takes it."""
        return self.sampler.word_size.prepared(lattice) if self.sampler.word_size else lattice

    def embedder_of(self, round_number: int) -> Embedder:
        if round_number == 1 and self.first_embedder is not None and not self.frozen:
            return self.first_embedder
        return self.embedder


@dataclass(frozen=True)
class Known:
    """The lattice's stretches that are examples, and their words, numbered from 0."""

    stretches: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    words: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass
class Task:
    settings: RoundSettings
    speech: Speech
    lattice: Lattice
    context: Context
    known: Known = field(default_factory=Known)

    @classmethod
    def of(cls, settings: RoundSettings, speech: Speech, context: Context) -> "Task":
        """Build the lattice, in which each of the context's examples is a fixed token."""
        if not len(words := context.examples.words):
            return cls(settings, speech, settings.prepared(settings.lattice.build(speech)), context)
        rows = disjoint(spans := speech.spans(words))
        lattice, stretches = lattice_around(settings.lattice, speech, spans[rows], settings.min_remainder)
        names = np.unique(words.cluster[rows], return_inverse=True)[1]
        return cls(settings, speech, settings.prepared(lattice), context, Known(stretches, names))

    @cached_property
    def terms(self) -> Segmentation | None:
        return self.settings.initialisation.terms(self.speech)
