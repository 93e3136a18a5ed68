import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal
import torch
import torchaudio

from tests.helpers import burst, speech_of, write_audio
from torchseg.corpus import Corpus
from torchseg.features import FDLP, MFCC, Normalisation, SpeechDetector
from torchseg.features.fdlp import _autocorrelations, _predictors
from torchseg.features.frontend import analyse
from torchseg.features.speaking_rate import SpeakingRateSettings, at_pace, measure_pace
from torchseg.features.vtln import VTLNSettings, WarpSettings, choose_warp, fit_reference_gmm, warp_matrices
from torchseg.spans import Spans


def test_mfcc_equals_torchaudios_transform():
    waveform = torch.randn(16000, generator=torch.Generator().manual_seed(0))
    mel = {"n_fft": 512, "win_length": 400, "hop_length": 160, "n_mels": 24, "f_min": 64, "f_max": 7600}
    peer = torchaudio.transforms.MFCC(16000, 13, log_mels=True, melkwargs=mel | {"window_fn": torch.hamming_window})
    expected = peer(torchaudio.functional.preemphasis(waveform)[80:]).T
    torch.testing.assert_close(MFCC(dynamic_range=120)(waveform, 16000)[3:97], expected[3:97], atol=2e-3, rtol=0)


@pytest.mark.parametrize("rate", [8000, 11025, 16000])
@pytest.mark.parametrize(
    "shape", [lambda t: 1 + 0.8 * np.sin(2 * np.pi * 4 * t), lambda t: 0.05 + np.exp(-(((t - 1.02) / 0.06) ** 2))]
)
def test_fdlp_follows_the_hilbert_envelope(shape, rate):
    time = np.arange(math.ceil(2.3 * rate)) / rate
    signal = shape(time) * np.sin(2 * np.pi * 1000 * time)
    envelopes = FDLP().envelopes(torch.from_numpy(signal).float(), rate).numpy()
    hilbert = np.interp((np.arange(920) + 0.5) / 400, time, abs(scipy.signal.hilbert(signal)))
    np.testing.assert_allclose(
        np.sqrt(2 * envelopes.sum(0))[80:-80], hilbert[80:-80], rtol=0.03, atol=0.06
    )  # a sudden onset rings
    assert FDLP()(torch.from_numpy(signal).float(), rate).shape == (230, 15)


def test_fdlps_predictors_solve_the_normal_equations():
    random = np.random.default_rng(0)
    spectra, windows = random.standard_normal((2, 300)), random.random((2, 300))
    first, stop = np.array([10, 100]), np.array([200, 105])  # the second band is shorter than the order
    taps, errors = _predictors(_autocorrelations(spectra, windows, first, stop, 8))
    for band, piece in np.ndindex(2, 2):
        values = np.pad((spectra[piece] * windows[band])[first[band] : stop[band]], (0, 8))
        correlation = scipy.signal.correlate(values, values)[len(values) - 1 :][:9]
        solution = np.r_[1, -scipy.linalg.solve_toeplitz(correlation[:-1], correlation[1:])]
        np.testing.assert_allclose(taps[band, piece], solution, atol=1e-6)
        assert errors[band, piece, 0] == pytest.approx(solution @ correlation)


def test_fdlp_of_digital_silence_is_finite():
    assert FDLP()(torch.zeros(4000), 8000).isfinite().all()


def test_fdlp_keeps_bands_apart():
    time = np.arange(16000) / 16000
    signal = sum(
        np.exp(-(((time - at) / 0.05) ** 2)) * np.sin(2 * np.pi * hertz * time)
        for at, hertz in [(0.3, 400), (0.7, 4000)]
    )
    low, high = FDLP().envelopes(torch.from_numpy(signal).float(), 16000).view(2, 12, -1).sum(1).argmax(1) / 400
    assert (low, high) == pytest.approx((0.3, 0.7), abs=0.02)


@pytest.mark.parametrize("rate", [8000, 11025, 44100])
def test_a_long_recording_keeps_its_times_across_blocks(rate, tmp_path):
    times = [(1.0, 2.0), (59.5, 60.7), (129.0, 129.6)]
    write_audio(tmp_path / "a.wav", sum(burst(rate, 131, *edges, seed=n) for n, edges in enumerate(times)), rate)
    (tmp_path / "part.csv").write_text("path,start\na.wav,0.5\n")
    corpus = Corpus.find(tmp_path / "part.csv")
    speech, _ = analyse(corpus, MFCC(), SpeechDetector(margin=0), corpus.sample_rate)
    found = speech.segmentation(speech.stretches, np.zeros(3, int))
    np.testing.assert_allclose(np.stack([found.start, found.end], 1), times, atol=0.025)
    assert len(speech.frames) in (13049, 13050) and list(speech.spans(found)) == list(speech.stretches)


def levels(*parts):
    return np.concatenate([np.full(frames, level, float) for frames, level in parts])


def test_pauses_clicks_and_breaths_are_left_out_but_closures_kept():
    quiet = 50, -60
    loudness = levels(quiet, (30, -20), (8, -60), (30, -20), quiet, (2, -20), quiet, (30, -45), quiet, (20, -20), quiet)
    assert list(SpeechDetector()(loudness, 100)) == [(48, 120), (298, 322)]
    assert list(SpeechDetector()(np.random.default_rng(0).normal(-40, 1, 500), 100)) == []


def test_an_echo_is_followed_only_when_asked():
    loudness = levels((50, -60), (30, -20), (25, -52), (50, -60))
    assert [SpeechDetector(margin=0, decay=decay)(loudness, 100).end[0] for decay in (0, 0.1, 0.5)] == [80, 90, 105]


def test_speech_without_pauses_is_cut_at_its_quietest_points():
    loudness = -25 + 10 * np.sin(np.arange(30_000) * 2 * np.pi / 25)
    stretches = SpeechDetector(max_stretch=10)(loudness, 100)
    np.testing.assert_array_equal(stretches.rows(), np.arange(30_000))
    assert stretches.lengths.max() <= 1000 and loudness[stretches.start[1:]].max() < -33


def test_each_speaker_is_standardised_on_speech_alone():
    speech = speech_of([3000, 3000])
    frames = speech.frames * torch.tensor([1.0, 2]).repeat_interleave(3000)[:, None] + 5
    frames[:100] = -99
    speech = replace(
        speech, frames=frames, speakers=np.arange(2), stretches=Spans(np.array([100, 3000]), np.array([3000, 6000]))
    )
    result = Normalisation(deltas=0.5).fit(speech)
    for start, end in speech.stretches:
        np.testing.assert_allclose(torch.std_mean(result.frames[start:end, :3], dim=0), [[1] * 3, [0] * 3], atol=0.02)
    assert result.frames.shape[1] == 6


def test_the_local_mean_is_that_of_the_speech_nearby_in_the_same_utterance():
    speech = replace(speech_of([300, 200]), stretches=Spans(np.array([0, 150, 300]), np.array([100, 300, 500])))
    plain, centred = (Normalisation(local_mean=seconds).fit(speech).frames for seconds in (0, 1))
    for frame, nearby in {20: np.r_[:71], 140: np.r_[90:100, 150:191], 310: np.r_[300:361]}.items():
        mean = plain[nearby].sum(0) / (len(nearby) + 30)  # with 0.3 s of zeros as a prior
        np.testing.assert_allclose(centred[frame], plain[frame] - mean, atol=1e-5)


def test_a_warp_matrix_moves_a_formant():
    position = (np.arange(128) + 0.5) / 128
    cepstrum = scipy.fft.dct(np.exp(-(((position - 0.5) / 0.1) ** 2)), norm="ortho")[:20]
    for warp, matrix in zip(WarpSettings().factors(), warp_matrices(20, WarpSettings()).numpy(), strict=True):
        peak = position[scipy.fft.idct(cepstrum @ matrix, n=128, norm="ortho").argmax()]
        assert peak == pytest.approx(0.5 - warp / np.pi, abs=0.01)


def test_a_warped_voice_is_warped_back(demo):
    own = demo.raw.frames[demo.raw.stretches[:20].rows()]
    gmm, matrices = fit_reference_gmm([own], VTLNSettings()), warp_matrices(13, WarpSettings())
    assert [choose_warp(own @ matrices[index], matrices, gmm) for index in (3, 6, 9)] == [9, 6, 3]


def test_pace_follows_the_speech_and_keeps_times(demo):
    faster = at_pace(demo.speech, 1.6)
    slow, fast = (measure_pace(own, SpeakingRateSettings()) for own in (demo.speech, replace(faster, frame_rate=100.0)))
    assert slow / fast == pytest.approx(1.6, rel=0.12)
    before, after = (s.segmentation(s.stretches, np.zeros(len(s.stretches), int)) for s in (demo.speech, faster))
    np.testing.assert_allclose([before.start, before.end], [after.start, after.end], atol=0.017)
