import logging
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import butter, resample_poly, sosfilt

from tests.helpers import burst, speech_of, write_audio
from torchseg.corpus import Corpus, Utterance
from torchseg.features import MFCC, SpeechDetector, VoiceDetector
from torchseg.features.amount import describe_speech
from torchseg.features.frontend import analyse
from torchseg.features.silero import classify, encode
from torchseg.runner.settings.recipe import DEMO_FOLDER
from torchseg.spans import Spans

FILES = sorted((DEMO_FOLDER / "audio").glob("*/*"))[::22]


def said(path):
    samples, rate = soundfile.read(path, dtype="float32")
    samples = resample_poly(samples, 16000, rate)
    return samples / samples.std() * 0.05


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.skipif(not hasattr(torch.jit, "load"), reason="the package's own loader needs TorchScript")
def test_the_network_equals_the_packages_own():
    from silero_vad import load_silero_vad

    waveform = torch.from_numpy(np.r_[said(FILES[0]), burst()]).float()
    expected = load_silero_vad().audio_forward(waveform, 16000)
    torch.testing.assert_close(classify(encode(waveform)[None]), expected, atol=1e-4, rtol=0)
    assert expected.max() > 0.9 > 0.1 > expected.min()


def marked(samples, detector, folder):
    speech = analyse(Corpus.find(write_audio(folder / "a.wav", samples)), MFCC(), detector, 16000)[0]
    return np.isin(np.arange(len(speech.frames)), speech.stretches.rows())


def test_speech_is_told_from_a_silent_room_hum_and_knocks_however_quiet_it_is(tmp_path):
    random, time = np.random.default_rng(0), np.arange(80 * 16000) / 16000
    sound, spoken = random.normal(0, 1e-4, len(time)), np.zeros(8000, bool)
    sound += 0.01 * sum(np.sin(2 * np.pi * 50 * n * time) / n for n in range(1, 12)) * (abs(time - 40) < 6)
    for second in (17, 55, 56):
        sound[second * 16000 :][:3000] += random.normal(0, 0.2, 3000) * np.exp(-np.arange(3000) / 400)
    for second, path, gain in zip((1, 7, 38), FILES, (1, 0.08, 1), strict=False):
        own = said(path)
        sound[second * 16000 :][: len(own)] += gain * own
        loud = own[: len(own) // 160 * 160].reshape(-1, 160).std(1) > 0.02
        spoken[second * 100 :][: len(loud)] = loud
    near = np.convolve(spoken, np.ones(61), "same") > 0
    found, plain = (marked(sound, detector, tmp_path) for detector in (VoiceDetector(), SpeechDetector()))
    assert found[spoken].mean() > 0.98 and not found[~near].any()
    assert plain[~near].sum() > 100  # the scene does mislead loudness alone


@pytest.mark.parametrize("telephone", [False, True])
def test_clean_speech_keeps_the_edges_that_loudness_gives(telephone, tmp_path):
    for samples in map(said, FILES):
        samples = sosfilt(butter(4, (300, 3400), "bandpass", fs=16000, output="sos"), samples) if telephone else samples
        assert (marked(samples, VoiceDetector(), tmp_path) == marked(samples, SpeechDetector(), tmp_path)).mean() > 0.98


@pytest.mark.parametrize("samples", [np.zeros(16000), burst(), np.ones(1)], ids=["zeros", "chord", "one sample"])
def test_sounds_without_a_voice(samples, tmp_path):
    assert not marked(samples, VoiceDetector(), tmp_path).any()


def test_files_with_suspiciously_little_or_much_speech_are_named(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    speech = speech_of([9000] * 5)
    spoken = np.array([4500, 4500, 200, 9000])
    speech = replace(speech, stretches=Spans(speech.utterances.start[:4], speech.utterances.start[:4] + spoken))
    describe_speech(speech, Corpus([Utterance(name, "ana", tmp_path / name, 0, 90) for name in speech.ids], {}))
    minutes, silent, little, much = caplog.messages
    assert "3.0 of the 7.5 minutes" in minutes and "1 utterance," in silent and silent.endswith("u4")
    assert "little" in little and little.endswith("u2 (2% speech)") and much.endswith("u3 (100% speech)")
