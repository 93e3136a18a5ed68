import struct

import numpy as np
import pytest
import torch

from tests.corpus.audio.shorten import shorten_sphere
from tests.helpers import burst, write_audio
from torchseg.corpus import Corpus
from torchseg.errors import TorchsegError
from torchseg.features import FDLP, MFCC, Normalisation, SpeechDetector
from torchseg.features.frontend import analyse


def heard(path, rate=16000):
    (utterance,) = Corpus.find(path, strict=True).utterances
    return utterance.read(0, 99, rate).numpy()


def assert_is_the_burst(samples):
    assert abs(len(samples) - 16000) < 1200
    assert np.corrcoef(samples[:15000], burst()[:15000])[0, 1] > 0.95


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[("a.wav", {"subtype": kind}) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")],
        ("a.WAV", {"format": "WAVEX"}),
        ("a.flac", {}),
        ("a.ogg", {}),
        ("a.opus", {"format": "OGG", "subtype": "OPUS"}),
        ("a.Mp3", {}),
        ("a.sph", {"format": "NIST"}),
        ("sphere.wav", {"format": "NIST"}),
        ("a.wav", {"rate": 44100}),
        ("a.wav", {"rate": 8000}),
    ],
)
def test_formats(name, options, tmp_path):
    write_audio(tmp_path / name, **options)
    assert_is_the_burst(heard(tmp_path))


def test_shorten_compressed_sphere_is_lossless(tmp_path):
    samples = (burst(20000)[: 78 * 256] * 2**15).astype(np.int16)
    (tmp_path / "1a.wav").write_bytes(shorten_sphere(samples, 20000))
    np.testing.assert_allclose(heard(tmp_path, 20000), (samples - samples.mean()) / 2**15, atol=1e-6)


@pytest.mark.parametrize("gains", [(1, 1), (0, 1), (1, -1)])
def test_stereo_with_a_dead_or_inverted_channel(gains, tmp_path):
    write_audio(tmp_path / "a.wav", burst()[:, None] * gains)
    assert abs(np.corrcoef(heard(tmp_path), burst())[0, 1]) > 0.99


@pytest.mark.parametrize("stated", [0, 1000, 10**8, 2**32 - 1])
def test_a_wav_header_with_the_wrong_length(stated, tmp_path):
    data = write_audio(tmp_path / "a.wav").read_bytes()
    wrong = (
        data[:4] + struct.pack("<I", min(stated + 36, 2**32 - 1)) + data[8:40] + struct.pack("<I", stated) + data[44:]
    )
    (tmp_path / "a.wav").write_bytes(wrong)
    assert_is_the_burst(heard(tmp_path))
    assert (tmp_path / "a.wav").read_bytes() == wrong


@pytest.mark.parametrize("kind", ["WAV", "AIFF", "W64", "RF64", "AU", "NIST"])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "ULAW"])
def test_samples_beyond_any_stated_length_are_read(kind, subtype, tmp_path, caplog):
    sound = np.c_[burst(), burst(seed=1)]
    options = {"format": kind, "subtype": subtype}
    whole, half = (write_audio(tmp_path / "a.wav", own, **options).read_bytes() for own in (sound, sound[:8000]))
    (tmp_path / "a.wav").write_bytes(half + whole[len(half) :])
    assert_is_the_burst(heard(tmp_path))
    if kind not in ("W64", "NIST"):  # there libsndfile itself goes by the file's size
        assert "a.wav: its header states 0.5 s; all 1.0 s are read" in caplog.text


def test_metadata_after_the_samples_is_not_sound(tmp_path):
    path = write_audio(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + b"iXML" + struct.pack("<I", 4000) + b"x" * 4000)
    assert len(heard(path)) == 16000


def test_mixed_rates_are_brought_to_one_bandwidth(tmp_path, caplog):
    write_audio(tmp_path / "low.wav", rate=8000)
    write_audio(tmp_path / "high.wav", burst(48000) + 0.3 * np.sin(np.arange(48000) * 2 * np.pi / 8), 48000)  # 6 kHz
    corpus = Corpus.find(tmp_path)
    high, low = (utterance.read(0, 1, corpus.sample_rate)[100:-100] for utterance in corpus.utterances)
    assert corpus.sample_rate == 8000 and (high - low).abs().mean() < 0.003
    corpus.describe()
    assert "low.wav (8000 Hz)" in caplog.text and "high.wav" not in caplog.text


@pytest.mark.parametrize("features", [MFCC(), FDLP()])
def test_odd_sounds_give_no_nan(features, tmp_path):
    sounds = {"zero": np.zeros(16000), "clipped": (30 * burst()).clip(-1, 1), "offset": burst() + 0.4, "plain": burst()}
    sounds |= {"constant": np.full(16000, 0.5), "short": burst()[5000:5300], "sample": np.ones(1)}
    for name, samples in sounds.items():
        write_audio(tmp_path / name / "a.wav", samples)
    raw, bad = analyse(Corpus.find(tmp_path), features, SpeechDetector(), 16000)
    speech = Normalisation(warp=True, deltas=1, follow_pace=True).fit(raw)
    assert not bad and torch.isfinite(speech.frames).all()
    assert [speech.ids[index] for index in speech.utterance_at(speech.stretches.start)] == [
        "clipped/a",
        "offset/a",
        "plain/a",
    ]


def test_broken_files_are_all_listed_and_skipped(tmp_path, caplog):
    write_audio(tmp_path / "good.wav")
    write_audio(tmp_path / "header.wav", np.zeros(0))
    (tmp_path / "empty.flac").touch()
    (tmp_path / "text.mp3").write_text("not sound")
    (tmp_path / "link.wav").symlink_to("gone.wav")
    corpus = Corpus.find(tmp_path)
    assert list(corpus.by_id()) == ["good"] and set(corpus.skipped) == {"header", "empty", "text", "link"}
    assert all(f"{name}." in caplog.text for name in corpus.skipped)
    with pytest.raises(TorchsegError, match="4 unreadable"):
        Corpus.find(tmp_path, strict=True)


def test_a_fault_that_only_decoding_shows(tmp_path):
    write_audio(tmp_path / "good.wav")
    write_audio(tmp_path / "nan.wav", np.r_[burst(), np.nan], subtype="FLOAT")
    speech, bad = analyse(Corpus.find(tmp_path), MFCC(), SpeechDetector(), 16000)
    assert speech.ids == ["good"] and "NaN" in bad["nan"]


def test_sizes_past_the_limits_are_refused_from_the_headers(tmp_path, monkeypatch):
    write_audio(tmp_path / "a.wav", np.zeros(8000), 1000)
    with pytest.raises(TorchsegError, match="1000 Hz"):
        Corpus.find(tmp_path)
    write_audio(tmp_path / "a.wav")
    monkeypatch.setattr("torchseg.corpus.corpus.MAX_HOURS", 0)
    with pytest.raises(TorchsegError, match="the limit is 0"):
        Corpus.find(tmp_path)
