"""Word types as clusters of embeddings, and priors on words."""

from torchseg.lexicon.base import Lexicon
from torchseg.lexicon.duration import DurationPrior
from torchseg.lexicon.mixtures import BayesianGMM, InfiniteGMM, KMeans
from torchseg.lexicon.nearest import NearestTokens

__all__ = ["BayesianGMM", "DurationPrior", "InfiniteGMM", "KMeans", "Lexicon", "NearestTokens"]
