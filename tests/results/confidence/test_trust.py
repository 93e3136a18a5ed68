import json

import numpy as np

from tests.helpers import CPU, SWEEPS, cli, planted, write_audio
from torchseg.results.confidence import Confidence
from torchseg.results.confidence.trust import Trust
from torchseg.spans import Spans
from torchseg.stages.clustering.consistency import ConsistencySettings, split_half_consistency


def test_the_halves_agree_on_words_and_by_chance_on_their_random_parts():
    speech, words = planted(1200, types=4)
    parts = np.where(words.cluster == 3, 3 + np.random.default_rng(0).integers(2, size=1200), words.cluster)
    found = split_half_consistency(speech, speech.spans(words), parts, ConsistencySettings())
    np.testing.assert_allclose(found, [1, 1, 1, 0.5, 0.5], atol=0.1)


def test_true_words_are_trusted_and_a_few_mixtures_are_not():
    speech, words = planted()
    sound, mixed = (Confidence()(speech, speech.spans(words), own) for own in (words.cluster, np.arange(600) % 11))
    assert sound.figures["attested_words"] == 12 and str(sound).startswith("100% of the speech") and not sound.lumped
    assert mixed.figures["attested_speech"] == 0 and mixed.halves_agree < 20 and mixed.lumped


def test_a_lone_token_is_not_trusted():
    speech, words = planted(10)
    assert not any(Confidence()(speech, speech.spans(words[:1]), np.zeros(1, int)).figures.values())


def test_small_vocab_names_auto_where_nothing_recurs(tmp_path):
    random, time = np.random.default_rng(0), np.arange(1200) / 16000
    for number in range(12):
        chords = np.sin(2 * np.pi * random.uniform(200, 4000, (60, 3, 1)) * time).mean(1).ravel() / 2
        write_audio(tmp_path / "audio" / f"{number}.wav", np.pad(chords, 8000) + random.normal(0, 1e-3, 88000))
    # Chords are no voice.
    quick = "--detector=SpeechDetector", "--chains=1", "--refinement.cycles=1", *SWEEPS, *CPU
    said = cli("train", "--config=small-vocab", "--data.path", tmp_path / "audio", "--out", tmp_path / "run", *quick)
    assert "`--config auto`" in said.err
    assert json.loads((tmp_path / "run" / "metrics.json").read_text())["halves_agree"] < 75


def test_a_run_that_clusters_as_auto_does_is_not_sent_to_auto(flags, tmp_path, monkeypatch):
    monkeypatch.setattr(Trust, "lumped", True)
    said = cli("train", *flags, "--rounds=1", "--refinement=GraphClustering", "--out", tmp_path).err
    assert "far more words" in said and "--config auto" not in said


def test_scraps_are_no_well_attested_words_however_alike():
    speech, words = planted(types=4)
    starts = speech.spans(words).start
    trusts = (Confidence(min_duration=least)(speech, Spans(starts, starts + 4), words.cluster) for least in (0, 0.1))
    assert [trust.attested_words > 0 for trust in trusts] == [True, False]
