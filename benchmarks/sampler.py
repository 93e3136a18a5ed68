"""One sweep of one chain at K = 100 and D = 11, against scoring the spans in torch, and one at a time in NumPy.

The baselines only score. The sweep also filters, samples and assigns. All use one thread.
"""

from functools import partial

import numpy as np
import torch
from common import arguments, best_times, noise_as_speech, show
from torch import Tensor

from torchseg.lattice import Grid
from torchseg.lexicon import BayesianGMM
from torchseg.sampler import Chain, GibbsSampler, Initialisation

CLUSTERS, DIM, LOOP_SPANS = 100, 11, 20_000
BATCH_SIZES = 1024, 4096, 16384  # the fastest counts


def score_one_by_one(vectors: np.ndarray, counts: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """With all that depends on the components alone worked out beforehand, apart from the weights."""
    scores, constants = np.empty(len(vectors)), -DIM / 2 * np.log(2 * np.pi * variances)
    for index, vector in enumerate(vectors):
        joint = np.log((counts + 1 / CLUSTERS) / (counts.sum() + 1))
        joint += constants - 0.5 * np.square(means - vector).sum(axis=1) / variances
        scores[index] = joint.max() + np.log(np.exp(joint - joint.max()).sum())
    return scores


def score_in_batches(vectors: Tensor, counts: Tensor, means: Tensor, variances: Tensor, size: int) -> Tensor:
    """One matrix product and one log-sum-exp for each batch, in single precision."""
    weights = ((counts + 1 / CLUSTERS) / (counts.sum() + 1)).log()
    constants = weights - DIM / 2 * (2 * np.pi * variances).log() - (means.square().sum(1) + 1) / (2 * variances)
    slopes, scores = (means / variances[:, None]).T.contiguous(), []
    for batch in vectors.split(size):  # the vectors have unit length
        joint = torch.addmm(constants, batch, slopes)
        best = joint.amax(1, keepdim=True)
        scores.append(joint.sub_(best).clamp_(min=-50).exp_().sum(1).log_() + best[:, 0])  # no slow denormals
    return torch.cat(scores)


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
    batched = partial(score_in_batches, vectors, *(torch.tensor(part, dtype=torch.float32) for part in model))
    np.testing.assert_allclose(batched(BATCH_SIZES[0]), lexicon(vectors), atol=1e-3)
    tasks = {"ours": lambda: sampler.sweep(chain), "loop": lambda: score_one_by_one(sample.numpy(), *model)}
    seconds = best_times(tasks | {str(size): partial(batched, size) for size in BATCH_SIZES})
    ours, loop = len(lattice) / seconds["ours"], LOOP_SPANS / seconds["loop"]
    in_torch = len(lattice) / min(seconds[str(size)] for size in BATCH_SIZES)
    rates = {"spans_per_second": ours, "batched_spans_per_second": in_torch, "loop_spans_per_second": loop}
    ratios = {"ratio": ours / loop, "batched_ratio": ours / in_torch}
    show(ratios | rates | {"clusters_in_use": int((lexicon.counts > 0).sum())}, options.json)


if __name__ == "__main__":
    main()
