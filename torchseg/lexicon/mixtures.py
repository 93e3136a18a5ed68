"""The finite Bayesian GMM of the paper, its infinite limit, and its hard limit."""

import numpy as np
from torch import Tensor
from torch.nn.functional import pad

from torchseg.errors import require_positive
from torchseg.lexicon.base import Lexicon
from torchseg.lexicon.kernels import Prior
from torchseg.spans import batches


class BayesianGMM(Lexicon):
    """The paper's acoustic model.

    Args:
        max_clusters: K; the model may leave some empty.
        variance: sigma², the variance of every cluster in every dimension.
        concentration: a, the concentration of the Dirichlet prior on the weights.
        mean_strength: kappa_0; the prior on a cluster's mean is centred on zero, with variance sigma² / kappa_0.
    """

    def __init__(
        self, max_clusters: int = 100, variance: float = 0.005, concentration: float = 1.0, mean_strength: float = 0.05
    ) -> None:
        require_positive(max_clusters=max_clusters, concentration=concentration, mean_strength=mean_strength)
        super().__init__(max_clusters, Prior(variance, mean_strength, concentration / max_clusters, 0, hard=False))


class InfiniteGMM(Lexicon):
    """A Dirichlet-process mixture, which opens as many clusters as the data call for.

    Args:
        variance: the variance of every cluster in every dimension.
        concentration: the weight of a new cluster, in tokens.
        mean_strength: as for `BayesianGMM`.
        initial_clusters: the number of clusters over which the first tokens are spread.
    """

    def __init__(
        self,
        variance: float = 0.005,
        concentration: float = 1.0,
        mean_strength: float = 0.05,
        initial_clusters: int = 1000,
    ) -> None:
        require_positive(concentration=concentration, mean_strength=mean_strength)
        super().__init__(initial_clusters, Prior(variance, mean_strength, 0, concentration, hard=False))

    def add(self, embeddings: Tensor, clusters: np.ndarray) -> None:
        super().add(embeddings, clusters)
        self._keep_empty(1)

    def assign(self, embeddings: Tensor, clusters: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        scores = [np.zeros(0, np.float32)]
        for batch in batches(len(clusters), 256):
            self._keep_empty(len(clusters[batch]) + 1)
            scores.append(super().assign(embeddings[batch], clusters[batch], random))
        return np.concatenate(scores)

    def _keep_empty(self, needed: int) -> None:
        if len(self.counts) - int(self.counts.count_nonzero()) < needed:
            extra = needed + len(self.counts) // 8
            self.restore({"counts": pad(self.counts, (0, extra)), "sums": pad(self.sums, (0, 0, 0, extra))})


class KMeans(Lexicon):
    """The GMM's limit of zero variance: a span scores minus its squared distance to the nearest mean.

    With a Viterbi sampler this is embedded segmental k-means (Kamper, Livescu and Goldwater, 2017). An empty
    cluster has its mean at zero, so it takes over a token that is far from all the others.

    Args:
        max_clusters: K, the number of means.
    """

    def __init__(self, max_clusters: int = 100) -> None:
        super().__init__(max_clusters, Prior(variance=0.5, mean_strength=0, pseudo_count=1, new_count=0, hard=True))
