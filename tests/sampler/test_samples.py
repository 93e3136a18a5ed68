from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import softmax

from tests.helpers import all_paths, speech_of
from tests.sampler.test_gibbs import LAST, LATTICE, PATHS, TOTALS, WEIGHTS, start
from torchseg.lattice import Grid
from torchseg.lattice.search import span_posteriors
from torchseg.lexicon import BayesianGMM
from torchseg.posterior import Cuts
from torchseg.sampler import BigramSampler, GibbsSampler, paths
from torchseg.spans import Spans


def test_the_chances_of_nodes_equal_enumeration():
    expected = np.zeros(LAST + 1)
    for path, chance in zip(PATHS, softmax(TOTALS), strict=True):
        expected[np.unique(LATTICE.ends(np.array(path)))] += chance
    np.testing.assert_allclose(paths.node_posteriors(LATTICE.graph, 0, LAST, WEIGHTS), expected, atol=1e-12)


def test_a_pruned_lattice_knows_how_likely_the_lost_spans_are_to_pass_each_node():
    chances = span_posteriors(*LATTICE.all_ends, WEIGHTS, LATTICE.first_node)
    pruned = LATTICE.pruned(np.union1d(PATHS[3], PATHS[-4]), chances)
    kept, expected = set(pruned.spans(np.arange(len(pruned)))), np.zeros(len(pruned.nodes))
    for path, chance in zip(all_paths(LATTICE), softmax(TOTALS), strict=True):
        for first, last in set(LATTICE.spans(np.array(path))) - kept:
            expected += chance * ((first < pruned.nodes) & (pruned.nodes < last))
    assert expected.max() > 0.1
    np.testing.assert_allclose(pruned.passed, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({}, range(45, 50)),
        ({"samples": 2}, range(48, 50)),
        (
            {"warmup_sweeps": 0, "sweeps": 10, "initial_inverse_temperature": 0.4, "final_inverse_temperature": 4},
            range(2, 10),
        ),
        ({"warmup_sweeps": 3, "sweeps": 1, "final_inverse_temperature": 0.5}, [3]),
    ],
)
def test_samples_come_after_the_annealing(settings, kept):
    sampler = GibbsSampler(**settings)
    assert [sweep for sweep in range(len(sampler)) if sampler.keeps(sweep)] == list(kept)


@pytest.mark.parametrize("kind", [GibbsSampler, BigramSampler])
def test_the_probabilities_are_the_frequencies_of_the_draws(kind):
    lattice = Grid(0.02, 0.06, 0.02).build(speech := speech_of([13, 9]))
    vectors = 0.3 * torch.randn(len(lattice), 2, generator=torch.Generator().manual_seed(0))
    chain, sampler = (
        start(speech, lattice, vectors, BayesianGMM(3, 0.2)),
        kind(warmup_sweeps=0, sweeps=1500, annealing_steps=1, samples=1500),
    )
    for _ in range(len(sampler)):
        sampler.sweep(chain)
    drawn = [np.isin(np.arange(len(lattice.nodes)), lattice.ends(tokens)) for tokens, _ in chain.samples.draws]
    assert len(drawn) == 1500 and np.any((np.mean(drawn, 0) > 0.2) & (np.mean(drawn, 0) < 0.8))
    np.testing.assert_allclose(chain.samples.probability, np.mean(drawn, 0), atol=0.05)
    (again := replace(chain, samples=None)).restore(chain.state())
    assert np.array_equal(again.samples.probability, chain.samples.probability)


def test_a_cut_that_was_moved_takes_the_probability_near_it():
    cuts = Cuts(np.array([10, 12, 20, 30]), np.array([0.5, 0.3, 0.9, 0.1]), np.array([0, 10, 20]))
    frames, probability, _ = cuts.with_those_of(Spans(np.array([0, 13, 20, 40, 70]), np.array([13, 20, 40, 60, 80])), 4)
    assert dict(zip(frames, probability, strict=True)) == pytest.approx(
        {10: 0.5, 12: 0.3, 13: 0.8, 20: 0.9, 30: 0.1, 40: 0}
    )
