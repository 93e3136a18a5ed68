import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from scripts import fit_weights
from scripts.fit_weights import Sample
from torchseg._support.settings import read_weights
from torchseg.results.confidence.clusters import WEIGHTS_FILE, ConfidenceWeights
from torchseg.results.metrics import Scorer
from torchseg.stages.base import Analysis
from torchseg.stages.hmm.distinctness import DistinctnessSettings

WEIGHTS = np.array([2.0, 0.5, -1.0])


def drawn(corpus, seed):
    random = np.random.default_rng(seed)
    signs = np.c_[random.standard_normal((4000, 2)), np.ones(4000)]
    return Sample(Path(corpus), "MFCC", signs, random.random(4000) < expit(signs @ WEIGHTS))


def test_the_fit_recovers_the_weights():
    np.testing.assert_allclose(fit_weights.fit([drawn("a", 0), drawn("b", 1)]), WEIGHTS, atol=0.1)


def test_the_area_is_the_share_of_pairs_in_the_right_order():
    sample = Sample(Path("a"), "MFCC", np.array([[-9.0], [0], [0], [9]]), np.array([False, False, True, True]))
    assert fit_weights.quality(sample, np.ones(1)) == "0.875 / 0.125"


def test_the_likely_cases_are_counted_beside_what_their_chances_promise():
    sample = Sample(Path("a"), "MFCC", np.array([[-9.0], [0], [0], [9]]), np.array([True, False, False, True]))
    assert fit_weights.likely(sample, np.ones(1)) == "3 / 2 / 1"


def test_no_run_of_a_corpus_helps_to_fit_the_weights_that_it_is_scored_by():
    def left_out(twin):
        samples = [drawn("a", 0), twin, drawn("b", 1)]
        return [row.split("|")[-3:] for row in fit_weights.left_out_table(samples, WEIGHTS).splitlines()[2:]]

    twin = drawn("a", 2)
    before, after = left_out(twin), left_out(replace(twin, truth=~twin.truth))
    assert before[0] == after[0] and before[2] != after[2]


def test_pairs_of_two_words_are_more_distinct_than_pairs_of_one(demo):
    rows, weights = (
        fit_weights.distinctness_rows(Analysis(demo.speech, demo.words), Scorer(demo.words)),
        DistinctnessSettings(),
    )
    scores = np.array([sum(getattr(weights.weights, name) * signs[name] for name in signs) for signs, _ in rows])
    truth = np.array([truth for _, truth in rows])
    assert set(rows[0][0]) | {"bias"} == set(vars(weights.weights))
    assert np.mean(scores[truth, None] > scores[~truth]) > 0.8


def test_weights_are_written_only_when_asked(run, tiny, tmp_path, monkeypatch, capsys):
    file, other = shutil.copy(WEIGHTS_FILE, tmp_path / "weights.yaml"), shutil.copytree(run, tmp_path / "other")
    monkeypatch.setitem(fit_weights.KINDS, "confidence", (file, fit_weights.confidence_rows))
    with pytest.raises(SystemExit, match="two corpora or more"):
        fit_weights.main(["confidence", str(run), str(other)])
    config, words = other / "config.yaml", shutil.copy(tiny / "words.wrd", other)
    config.write_text(config.read_text().replace(str(tiny / "words.wrd"), str(words)))
    fit_weights.main(["confidence", str(run), str(other)])
    assert "| other | MFCC |" in capsys.readouterr().out and file.read_text() == WEIGHTS_FILE.read_text()
    fit_weights.main(["confidence", str(run), str(other), "--write"])
    assert ConfidenceWeights(**read_weights(file)) != ConfidenceWeights()
