from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import torch
from torch.nn.functional import normalize

from tests.helpers import speech_of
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
    assert merged(vectors, pieces, np.full(100, 0.8), 3).tolist() == words.tolist()
    assert merged(vectors, pieces, np.ones(100), 3).tolist() == pieces.tolist()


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
