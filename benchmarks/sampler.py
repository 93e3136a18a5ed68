"""One sweep of one chain at K = 100 and D = 11, against a NumPy loop that scores one span at a time.

The loop only scores. The sweep also filters, samples and assigns. Both use one thread.
"""

import numpy as np
import torch
from common import arguments, best_times, noise_as_speech, show

from torchseg.lattice import Grid
from torchseg.lexicon import BayesianGMM
from torchseg.sampler import Chain, GibbsSampler, Initialisation

CLUSTERS, DIM, LOOP_SPANS = 100, 11, 20_000


def score_one_by_one(vectors: np.ndarray, counts: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """With all that depends on the components alone worked out beforehand, apart from the weights."""
    scores, constants = np.empty(len(vectors)), -DIM / 2 * np.log(2 * np.pi * variances)
    for index, vector in enumerate(vectors):
        joint = np.log((counts + 1 / CLUSTERS) / (counts.sum() + 1))
        joint += constants - 0.5 * np.square(means - vector).sum(axis=1) / variances
        scores[index] = joint.max() + np.log(np.exp(joint - joint.max()).sum())
    return scores


def main() -> None:
    options = arguments(__doc__).parse_args()
    torch.set_num_threads(1)
    speech, random = noise_as_speech(400), np.random.default_rng(0)
    lattice, lexicon, sampler = Grid().build(speech), BayesianGMM(CLUSTERS), GibbsSampler(warmup_sweeps=0)
    vectors = torch.nn.functional.normalize(torch.from_numpy(random.standard_normal((len(lattice), DIM), np.float32)))
    tokens, clusters = Initialisation().tokens(speech, lattice, CLUSTERS, random)
    chain = Chain(lattice, vectors, lexicon, random, tokens, clusters, np.zeros(len(tokens), np.float32))
    sampler.sweep(chain)

    counts, prior = lexicon.counts.numpy(), lexicon.prior
    strengths = counts + prior.mean_strength
    model = counts, lexicon.sums.numpy() / strengths[:, None], prior.variance * (1 + 1 / strengths)
    sample = vectors[:LOOP_SPANS]
    np.testing.assert_allclose(score_one_by_one(sample.numpy(), *model), lexicon(sample), atol=1e-3)
    seconds = best_times(
        {"ours": lambda: sampler.sweep(chain), "loop": lambda: score_one_by_one(sample.numpy(), *model)}
    )
    ours, loop = len(lattice) / seconds["ours"], LOOP_SPANS / seconds["loop"]
    rates = {
        "spans_per_second": ours,
        "loop_spans_per_second": loop,
        "clusters_in_use": int((lexicon.counts > 0).sum()),
    }
    show({"ratio": ours / loop} | rates, options.json)


if __name__ == "__main__":
    main()
