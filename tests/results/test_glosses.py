import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import chi2_contingency

from torchseg import Segmentation
from torchseg.results.glosses import Glosser, g_statistics


def test_the_statistic_is_scipys():
    spoken, written = np.random.default_rng(0).random((2, 40, 6)) < 0.3
    found = g_statistics(csr_array(1.0 * spoken), csr_array(1.0 * written)).toarray()
    for cluster, word in np.ndindex(found.shape):
        table = np.bincount(2 * spoken[:, cluster] + written[:, word], minlength=4).reshape(2, 2)
        test = chi2_contingency(table, correction=False, lambda_="log-likelihood")
        attract = table[1, 1] > max(1, test.expected_freq[1, 1])
        assert found[cluster, word] == pytest.approx(test.statistic * attract)


def talk(clusters, texts):
    """One recording, with a sentence every ten seconds."""
    tokens = (("talk", 10 * row + at, 10 * row + at + 1, own) for (row, at), own in np.ndenumerate(clusters))
    sentences = (("talk", 10 * row, 10 * row + 9, text) for row, text in enumerate(texts))
    return Segmentation.of((*own[:3], int(own[3])) for own in tokens), Segmentation.of(sentences)


def test_clusters_get_their_translations_words():
    clusters = np.random.default_rng(0).integers(40, size=(300, 4))
    meanings = ["Éte", "l'homme", "घर", *(f"w{number}" for number in range(3, 30)), *[""] * 10]
    glosses = Glosser()(*talk(clusters, [f"The {', '.join(meanings[own] for own in row)}." for row in clusters]))
    assert [glosses[cluster] for cluster in range(30)] == ["éte", "homme; l", *meanings[2:30]]
    assert len(glosses) < 38


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_translations_give_no_glosses(seed):
    clusters, words = np.random.default_rng(seed).integers(100, size=(2, 300, 4))
    assert not Glosser()(*talk(clusters, [" ".join(map(str, row)) for row in words]))


def test_a_repeated_sentence_counts_once():
    clusters = np.repeat(np.arange(80).reshape(20, 4), 10, axis=0)
    assert not Glosser()(*talk(clusters, [f"w{row[0]}" for row in clusters]))
    assert not Glosser()(*talk(clusters, ["..."]))
