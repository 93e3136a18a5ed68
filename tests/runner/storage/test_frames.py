import pytest
import torch

from tests.helpers import speech_of
from torchseg.features import Normalisation
from torchseg.runner.storage.frames import load_speech, save_speech


@pytest.mark.parametrize(("resolution", "share"), [(0.0, 1.1), (0.0625, 0.25), (0.03, 0.3)])
def test_frames_come_back_exactly_and_rounded_ones_take_little_space(resolution, share, tmp_path, monkeypatch):
    monkeypatch.setattr("torchseg._support.scratch.BLOCK", 10_000)
    raw = speech_of([700, 500], features=100)
    (normalisation := Normalisation(resolution=resolution)).fit(raw)
    plain = Normalisation().fit(raw).frames
    assert (normalisation(raw).frames - plain).abs().max() <= resolution / 2 + 1e-6

    raw.frames[:2, 0] = torch.tensor([1e9, -1e9])  # beyond 16 bits, under the corpus's statistics
    speech = normalisation(raw, own_statistics=False)
    save_speech(path := tmp_path / "frames.pt", speech, resolution)
    assert torch.equal(load_speech(path).frames, speech.frames)
    assert path.stat().st_size < share * speech.frames.nbytes
