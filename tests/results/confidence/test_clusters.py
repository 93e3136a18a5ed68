import numpy as np
import pytest
import torch

from tests.helpers import planted, speech_of
from torchseg.embedders.slices import Slices
from torchseg.results.confidence import Confidence
from torchseg.results.confidence.clusters import calibrated, cluster_confidence, signs_of
from torchseg.spans import Spans

DEFAULTS = Confidence()


def confidence_of(speech, spans, clusters):
    return cluster_confidence(signs_of(speech, spans, clusters, DEFAULTS.space(speech, spans)), DEFAULTS.weights)


def test_cohesion_is_the_mean_cosine_of_pairs():
    speech, words = planted(60, 3)
    spans = speech.spans(words)
    vectors = Slices(DEFAULTS.slices).fit_transform(speech.frames, spans)[words.cluster == 1]
    pairs = (vectors @ vectors.T)[tuple(torch.triu_indices(len(vectors), len(vectors), 1))]
    assert signs_of(speech, spans, words.cluster, DEFAULTS.space(speech, spans)).cohesion[1] == pytest.approx(
        float(pairs.mean()), abs=1e-5
    )


def test_a_word_is_trusted_more_than_a_mixture_a_piece_or_a_lone_token():
    speech, words = planted()
    spans, clusters = speech.spans(words), words.cluster.copy()
    clusters[np.isin(clusters, [9, 10, 11])] = 9
    clusters[np.flatnonzero(clusters == 0)[0]] = 10
    spans = Spans(spans.start, np.where(clusters == 8, spans.start + 6, spans.end))
    confidence = confidence_of(speech, spans, clusters)
    assert 1 >= confidence[:8].min() > confidence[8:].max() and confidence[10] == 0


@pytest.mark.parametrize("clusters", [[0], [0, 0], [0, 1], [0, 0, 1]])
def test_confidence_of_next_to_no_speech_is_a_number(clusters):
    speech = speech_of([len(clusters)], frames=torch.zeros(len(clusters), 3))
    confidence = confidence_of(speech, Spans.adjacent(np.ones(len(clusters), int)), np.array(clusters))
    assert len(confidence) == max(clusters) + 1 and ((confidence >= 0) & (confidence < 0.5)).all()


def test_checks_move_confidence_by_bayes_rule():
    before, checks = np.array([0.5, 0.5, 0.5, 0]), np.array([[3, 0], [1, 2], [0, 0], [2, 0]])
    odds = (after := calibrated(before, checks, DEFAULTS.calibration)) / (1 - after)
    assert odds[:2] / odds[2] == pytest.approx([(0.95 / 0.8) ** 3, 0.95 / 0.8 * (0.05 / 0.2) ** 2], rel=0.03)
    assert after[3] == 0
    doubted = calibrated(np.full(100, 0.5), np.array([[1, 2]] * 99 + [[0, 0]]), DEFAULTS.calibration)
    assert doubted[-1] < 0.3
