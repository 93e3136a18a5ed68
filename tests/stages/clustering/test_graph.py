from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import torch
from torch.nn.functional import normalize

from tests.helpers import planted, speech_of
from torchseg.embedders.slices import Slices
from torchseg.results.confidence.clusters import cluster_confidence, signs_of
from torchseg.results.metrics import Scorer
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.clustering.graph import communities
from torchseg.stages.clustering.merging import merged
from torchseg.stages.context import Context


def partitions(count):
    found = [[0]]
    for _ in range(count - 1):
        found = [[*labels, new] for labels in found for new in range(max(labels) + 2)]
    return np.array(found)


@pytest.mark.parametrize("seed", range(3))
def test_communities_maximise_the_constant_potts_model(seed):
    random, groups = np.random.default_rng(seed), np.array([0, 0, 0, 1, 1, 2, 3])
    weights = np.triu(0.3 * random.random((7, 7)) + 0.5 * (groups[:, None] == groups), 1)

    def quality(labels):
        return (np.triu(weights - 0.35, 1) * (labels[:, None] == labels)).sum()

    found = communities(scipy.sparse.csr_array(weights + weights.T), 0.35)
    assert quality(found) == pytest.approx(max(map(quality, partitions(7))))


def test_pieces_of_one_word_are_merged_and_other_words_are_not():
    torch.manual_seed(0)
    words, pieces = np.repeat([0, 0, 0, 1, 2], 20), np.repeat(np.arange(5), 20)
    vectors = normalize(torch.eye(30)[words] + 0.1 * torch.randn(100, 30))
    assert merged(vectors, pieces, np.full(100, 0.8)).tolist() == words.tolist()
    assert merged(vectors, pieces, np.ones(100)).tolist() == pieces.tolist()


def test_a_zipfian_vocabulary_keeps_its_frequent_words_whole_and_its_rare_ones_apart():
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(np.arange(300), np.maximum(1, 150 // np.arange(1, 301))))
    frames = random.standard_normal((300, 8, 24))[labels] + 0.5 * random.standard_normal((len(labels), 8, 24))
    speech = speech_of([8 * len(labels)], frame_rate=50.0, frames=torch.tensor(frames).flatten(0, 1).float())
    words = speech.segmentation(Spans.adjacent(np.full(len(labels), 8)), labels)
    given, stage = Analysis(speech, replace(words, cluster=0 * labels)), GraphClustering()
    for found in stage.learn(given, Context()), stage.transform(given):
        scores = Scorer(words)(found.segmentation)
        assert scores["lexicon_f"] > 85 and scores["entries"] >= 0.9 * scores["possible_entries"]


def test_cohesion_is_the_mean_cosine_of_pairs():
    speech, words = planted(60, 3)
    spans = speech.spans(words)
    vectors = Slices(4, 128).fit(speech.frames, spans)(speech.frames, spans)[words.cluster == 1]
    pairs = (vectors @ vectors.T)[tuple(torch.triu_indices(len(vectors), len(vectors), 1))]
    assert signs_of(speech, spans, words.cluster).cohesion[1] == pytest.approx(float(pairs.mean()), abs=1e-5)


def test_a_word_is_trusted_more_than_a_mixture_a_piece_or_a_lone_token():
    speech, words = planted()
    spans, clusters = speech.spans(words), words.cluster.copy()
    clusters[np.isin(clusters, [9, 10, 11])] = 9
    clusters[np.flatnonzero(clusters == 0)[0]] = 10
    spans = Spans(spans.start, np.where(clusters == 8, spans.start + 6, spans.end))
    confidence = cluster_confidence(speech, spans, clusters)
    assert 1 >= confidence[:8].min() > confidence[8:].max() and confidence[10] == 0


@pytest.mark.parametrize("clusters", [[0], [0, 0], [0, 1], [0, 0, 1]])
def test_confidence_of_next_to_no_speech_is_a_number(clusters):
    speech = speech_of([len(clusters)], frames=torch.zeros(len(clusters), 3))
    confidence = cluster_confidence(speech, Spans.adjacent(np.ones(len(clusters), int)), np.array(clusters))
    assert len(confidence) == max(clusters) + 1 and ((confidence >= 0) & (confidence < 0.5)).all()
