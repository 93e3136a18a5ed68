import numpy as np
import pytest

from tests.helpers import all_paths, speech_of
from torchseg.lattice import Evidence, Grid
from torchseg.lattice.search import best_spans
from torchseg.sampler import GibbsSampler, WordSize, paths
from torchseg.stages.boundaries.paths import with_evidence


def prepared(shift):
    places, random = np.arange(5, 6000, 5), np.random.default_rng(0)
    speech = with_evidence(speech_of([600] * 10), places, random.normal(shift, 2, len(places)))
    return WordSize().prepared(Evidence(max_duration=2, floor=-20).build(speech)), (speech.evidence > 0).sum() + 10


@pytest.mark.parametrize("shift", [-2, -3])
def test_the_tokens_keep_their_number_though_short_spans_score_far_better(shift):
    lattice, expected = prepared(shift)
    scores = np.random.default_rng(1).normal(size=len(lattice)) - 5.0 * lattice.lengths
    (scale, bonus), (start, end) = WordSize().weighing(lattice, scores), lattice.all_ends
    weights = scale[lattice.lengths] * scores + bonus[lattice.lengths] + lattice.priors[end]
    for tokens in (WordSize().first_tokens(lattice), best_spans(start, end, weights, lattice.first_node)):
        assert lattice.spans(tokens).rows().tolist() == list(range(6000))
        assert len(tokens) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_a_pruned_lattice_keeps_its_paths_and_can_be_searched(seed):
    whole, random = Grid(0.02, 0.06, 0.01).build(speech_of([14])), np.random.default_rng(seed)
    every = list(all_paths(whole))
    kept = [np.array(every[index]) for index in random.choice(len(every), 3)]
    lattice = whole.pruned(np.concatenate(kept))
    left = {tuple(lattice.spans(np.array(path))): path for path in all_paths(lattice)}
    assert {tuple(whole.spans(path)) for path in kept} <= set(left) and len(lattice) < len(whole)
    weights = random.normal(size=len(lattice))
    found = paths.sample_path(lattice.graph, 0, len(lattice.nodes) - 1, weights, np.inf, np.zeros(15))
    assert tuple(found) == max(left.values(), key=lambda path: weights[list(path)].sum())


def test_a_score_that_says_nothing_changes_no_cut():
    lattice, _ = prepared(-2)
    without, flat = (WordSize().weighing(lattice, own) for own in (None, np.zeros(len(lattice))))
    np.testing.assert_allclose(flat.bonus, without.bonus)


def test_annealing_may_end_above_one():
    sampler = GibbsSampler(0, 3, initial_inverse_temperature=1, final_inverse_temperature=4)
    assert [sampler.inverse_temperature(sweep) for sweep in range(3)] == [1, 2.5, 4]
