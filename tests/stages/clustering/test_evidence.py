from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from tests.helpers import planted, speech_of
from torchseg import Segmentation
from torchseg.results.metrics import Scorer
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.clustering.evidence import EvidenceSettings, by_spelling, with_translations
from torchseg.stages.context import Context
from torchseg.stages.spelled import Spellings
from torchseg.stages.translated import Translated


def sure(words):
    spans = Spans.adjacent(np.full(len(words), 10))
    return Spellings(spans, list("abc"), csr_array(np.eye(3)[words]))


def test_a_spelling_joins_only_neighbours_and_a_token_of_another_leaves():
    communities, edges = np.repeat([0, 1, 2, 3], [3, 2, 2, 2]), np.zeros((9, 9))
    edges[0, 3] = edges[5, 7] = 1
    found = by_spelling(communities, csr_array(edges + edges.T), sure([0, 0, 1, 0, 0, 0, 0, 2, 2]), EvidenceSettings())
    assert sorted(np.flatnonzero(found == own).tolist() for own in set(found)) == [[0, 1, 3, 4], [2], [5, 6], [7, 8]]


def test_spellings_follow_tokens_that_were_moved_a_little_and_no_others():
    moved = sure([0, 1, 2]).at(Spans(np.array([1, 10, 14, 50]), np.array([10, 14, 30, 60])))
    assert moved.of_clusters(np.arange(4)) == {0: ("a", 1.0), 2: ("c", 1.0)}


def test_agreement_raises_the_confidence_and_unreliable_spellings_lower_it():
    clusters, spellings = np.repeat([0, 1, 2], [1, 4, 4]), replace(sure([0] * 8 + [1]), reliability=0.5)
    (_, alone), (_, agreed), (word, mixed) = spellings.of_clusters(clusters).values()
    assert alone == 0.5 and mixed < agreed < 1 and alone < agreed and word == "a"


def test_only_a_rare_word_of_another_sentence_strengthens_an_edge():
    speech, texts = speech_of([20] * 5), ["The dog.", "the DOG", "the cat", "the hen", "lost"]
    translations = Segmentation.of(
        (name, 0, 0.2, text) for name, text in zip([*speech.ids[:4], "gone"], texts, strict=True)
    )
    translated = Translated.of(speech, Spans.adjacent(np.full(10, 10)), translations, common_share=0.5)
    weights = with_translations(csr_array(1 - np.eye(10)), translated, EvidenceSettings(translations=1)).toarray()
    assert weights[0, 1:] / weights[0, 1] == pytest.approx([1, *[1 + np.log(2)] * 2, *[1] * 6])
    assert weights.sum(1) == pytest.approx(9) and weights[9, :9] == pytest.approx(1)


def test_translations_tell_apart_words_that_sound_nearly_alike():
    speech, words = planted(tokens=1500, types=200, noise=1.2)
    texts = [(name, 0, 99, " ".join(f"w{w.cluster}" for w in own)) for name, own in words.by_utterance().items()]
    context = Context()
    context.translations = Segmentation.of(texts)
    plain, helped = (GraphClustering().learn(Analysis(speech, words), own).segmentation for own in (Context(), context))
    assert Scorer(words)(helped)["entries"] > 1.08 * Scorer(words)(plain)["entries"]
