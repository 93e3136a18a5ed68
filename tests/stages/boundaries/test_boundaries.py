from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.helpers import all_paths, planted, speech_of
from torchseg import TorchsegError
from torchseg.lattice import Evidence, Grid
from torchseg.lattice.search import best_spans, max_marginals
from torchseg.results.metrics import Scorer
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries import BoundaryLearning, Predictability, Syllables
from torchseg.stages.boundaries.matching import Matching, MatchingSettings
from torchseg.stages.boundaries.paths import Paths, PathSettings, with_evidence
from torchseg.stages.boundaries.pauses import PauseEdge, Pauses, PauseSettings
from torchseg.stages.context import Context


def boundary_f(speech, words):
    tokens = Paths(speech, 0.27, PathSettings()).best().tokens
    return Scorer(words)(speech.segmentation(tokens, np.zeros(len(tokens), int)))["boundary_f"]


def after(stage, speech):
    return stage.learn(Analysis(speech), Context()).speech


def hinted(speech, words, noise=1.0):
    """With evidence at every change of sound, which is higher by 1 between words."""
    places, random = np.arange(3, len(speech.frames), 3), np.random.default_rng(0)
    return with_evidence(
        speech, places, np.isin(places, speech.spans(words).start) + random.normal(0, noise, len(places))
    )


@pytest.mark.parametrize("seed", range(3))
def test_max_marginals_equal_enumeration(seed):
    lattice = Grid(0.02, 0.05, 0.01).build(speech_of([11]))
    (start, end), weights = lattice.ends(np.arange(len(lattice))), np.random.default_rng(seed).normal(size=len(lattice))
    paths = [(weights[list(path)].sum(), {0, *end[list(path)]}) for path in all_paths(lattice)]

    def best(node, through):
        return max((total for total, nodes in paths if (node in nodes) == through), default=-np.inf)

    expected = [best(node, True) - best(node, False) for node in range(12)]
    of_nodes, of_spans = max_marginals(start, end, weights, lattice.first_node)
    np.testing.assert_allclose(of_nodes, expected)
    totals = {path: weights[list(path)].sum() for path in all_paths(lattice)}
    through = [max((totals[path] for path in totals if span in path), default=-np.inf) for span in range(len(lattice))]
    np.testing.assert_allclose(of_spans, np.array(through) - max(totals.values()), atol=1e-12)
    assert tuple(best_spans(start, end, weights, lattice.first_node)) == max(totals, key=totals.get)


def test_cuts_tile_the_speech_at_the_rate_asked_for():
    speech = with_evidence(speech_of([500, 3, 700]), np.arange(1203), np.random.default_rng(0).normal(size=1203))
    cuts = Paths(speech, 0.2, PathSettings()).best()
    assert cuts.tokens.rows().tolist() == list(range(1203)) and len(cuts.tokens) == pytest.approx(60, abs=2)
    assert set(np.flatnonzero(cuts.evidence > 0)) == set(cuts.tokens.start) - {0, 500, 503}


def test_the_lattice_takes_evidence_above_the_floor_and_fills_gaps():
    lattice = Evidence(weight=3).build(with_evidence(speech_of([200]), np.array([20, 30, 50]), np.array([2, -5, -1])))
    assert lattice.nodes.tolist() == [0, 20, 50, 125, 200] and lattice.priors.tolist() == [0, 6, -3, -12, 0]
    with pytest.raises(TorchsegError, match="add Predictability"):
        Evidence().build(speech_of([200]))


def test_syllables_begin_halfway_from_the_steepest_fall_to_the_dip():
    speech = speech_of([200], frames=torch.cos((torch.arange(200.0) - 0.3) * torch.pi / 10)[:, None])
    found = Syllables()(replace(speech, cepstral=True)).evidence
    assert np.flatnonzero(found > -1).tolist() == list(range(8, 190, 20)) and Syllables()(speech) is speech


def test_dense_evidence_still_peaks_at_the_syllables():
    speech = replace(
        speech_of([200], frames=torch.cos((torch.arange(200.0) - 0.3) * torch.pi / 10)[:, None]), cepstral=True
    )
    added = Syllables(fall=1, peak=2)(speech).evidence - Syllables(fall=1, peak=0)(speech).evidence
    assert added[8:190:20] == pytest.approx(2, abs=0.01) and added[18:190:20] == pytest.approx(0, abs=0.01)


def test_predictability_finds_words_that_change_cannot():
    speech, words = planted()
    sounds = np.arange(3, len(speech.frames), 3)
    blind = with_evidence(speech, sounds, np.random.default_rng(0).normal(size=len(sounds)))
    assert boundary_f(blind, words) < 30 and boundary_f(after(Predictability(), speech), words) > 60


def test_predictability_weighs_the_landmarks_that_it_is_given():
    speech, words = planted()
    sounds = np.arange(3, len(speech.frames), 3)
    weighed = after(Predictability(), with_evidence(speech, sounds, np.zeros(len(sounds))))
    assert np.flatnonzero(np.isfinite(weighed.evidence)).tolist() == sounds.tolist() and boundary_f(weighed, words) > 60


def test_predictability_judges_a_few_seconds_of_new_speech_by_the_training_speech():
    speech, words = planted()
    stage = Predictability()
    after(stage, replace(speech, stretches=speech.stretches[:50]))
    (restored := Predictability()).restore(stage.state_dict())
    new, first = (restored(replace(speech, stretches=speech.stretches[50:stop])) for stop in (60, 51))
    assert boundary_f(new, words[500:]) > 60
    np.testing.assert_allclose(*(own.evidence[first.stretches.rows()] for own in (first, new)), atol=1e-3)


def test_pauses_show_how_words_begin_and_end():
    speech, words = planted(1200)
    edges = speech.spans(words).start
    inner, others = np.setdiff1d(edges, speech.stretches.start), np.setdiff1d(np.arange(3, edges[-1], 3), edges)
    for seconds in (0.12, -0.12):
        cue = PauseEdge(seconds, inset=0, settings=PauseSettings()).fit(speech)
        assert np.mean(cue(speech, inner)[:, None] > cue(speech, others)) > 0.85


def test_pauses_count_only_if_they_are_many_and_agree_with_other_evidence():
    speech, words = planted(1200)
    agreeing = hinted(speech, words, noise=0.1)
    assert Pauses(PauseSettings()).fit(agreeing).trust == 1
    for doubtful in hinted(speech, words, noise=100), replace(agreeing, stretches=speech.stretches[:50]):
        assert not Pauses(PauseSettings()).fit(doubtful)(doubtful).any()


def test_words_match_better_than_other_spans_of_their_length():
    speech, words = planted()
    tokens = speech.spans(words)
    scores = Matching(MatchingSettings()).fit(speech, tokens, tokens[:-1] + tokens[:-1].shifted(3))
    assert np.mean(scores[:599] > scores[599:]) > 0.95 and abs(scores.mean()) < 0.05


def test_learning_mends_a_poor_start_and_carries_over_to_new_speech():
    speech, words = planted(1200)
    speech = hinted(speech, words)
    start, stage, context = replace(speech, stretches=speech.stretches[:60]), BoundaryLearning(3), Context()
    learned, known = stage.learn(Analysis(start), context).speech, words[:600]
    assert boundary_f(start, known) < 55 and boundary_f(learned, known) > 70 and context.steps == 3
    new = stage.transform(Analysis(replace(speech, stretches=speech.stretches[60:]))).speech
    assert boundary_f(new, words[600:]) > 70
