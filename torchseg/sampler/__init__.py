"""Joint segmentation and clustering. Knows nothing of logging or files."""

from torchseg.sampler.bigram import BigramSampler
from torchseg.sampler.chain import Chain
from torchseg.sampler.gibbs import GibbsSampler
from torchseg.sampler.initialisation import Initialisation
from torchseg.sampler.word_size import WordSize

__all__ = ["BigramSampler", "Chain", "GibbsSampler", "Initialisation", "WordSize"]
