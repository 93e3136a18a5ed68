import json

import numpy as np
import pytest
import torch
import torchaudio

import torchseg
from tests.helpers import cli, refusal
from torchseg.corpus import Corpus
from torchseg.errors import TorchsegError
from torchseg.features import MFCC, SelfSupervised

SMALL = {
    "extractor_conv_layer_config": [[8, 10, 5], *[[8, 3, 2]] * 4, *[[8, 2, 2]] * 2],
    "encoder_embed_dim": 16,
    "encoder_num_layers": 3,
    "encoder_num_heads": 2,
    "encoder_ff_interm_features": 16,
    "encoder_pos_conv_kernel": 8,
    "encoder_pos_conv_groups": 2,
}


def random_model(bundle, path):
    build = torchaudio.models.wavlm_model if "WAVLM" in bundle else torchaudio.models.wav2vec2_model
    model = build(**getattr(torchaudio.pipelines, bundle)._params | SMALL).eval()
    torch.save(model.state_dict(), path)
    return model


@pytest.mark.parametrize("bundle", ["HUBERT_BASE", "WAV2VEC2_XLSR53", "WAVLM_BASE", "WAV2VEC2_ASR_BASE_960H"])
@torch.no_grad()
def test_a_checkpoint_and_a_bundle_give_the_models_own_layer(bundle, tmp_path, monkeypatch):
    model, waveform = random_model(bundle, tmp_path / "weights.pt"), torch.randn(16000)
    padded = torch.nn.functional.pad(waveform, (40, 40))[None]
    seen = torch.nn.functional.layer_norm(padded, padded.shape) if "XLSR" in bundle else padded
    expected = model.extract_features(seen)[0][1][0]
    assert expected.shape == (50, 16)
    torch.testing.assert_close(
        SelfSupervised(bundle, 2, str(tmp_path / "weights.pt"), SMALL)(waveform, 16000), expected
    )
    if "ASR" not in bundle:  # torchaudio's own loader, with its download already in the hub's cache
        pipeline = getattr(torchaudio.pipelines, bundle)
        monkeypatch.setenv("TORCH_HOME", str(tmp_path))
        monkeypatch.setattr(pipeline, "_params", pipeline._params | SMALL)
        (tmp_path / "hub" / "checkpoints").mkdir(parents=True)
        (tmp_path / "weights.pt").rename(tmp_path / "hub" / "checkpoints" / pipeline._path)
        torch.testing.assert_close(SelfSupervised(bundle, 2)(waveform, 16000), expected)


def test_long_audio_and_wrong_settings(tmp_path):
    random_model("HUBERT_BASE", path := str(tmp_path / "weights.pt"))
    assert SelfSupervised("HUBERT_BASE", 1, path, SMALL)(torch.randn(8000 * 45), 8000).shape == (2250, 16)
    with pytest.raises(TorchsegError, match="not a torchaudio state dict"):
        SelfSupervised("HUBERT_BASE", 1, path, SMALL | {"encoder_embed_dim": 32})(torch.randn(800), 8000)
    with pytest.raises(TorchsegError, match="layer must be 1 to 12"):
        SelfSupervised(layer=13)


def test_a_run_on_20_ms_frames_reopens(flags, tiny, tmp_path):
    random_model("WAVLM_BASE", tmp_path / "weights.pt")
    settings = {"bundle": "WAVLM_BASE", "layer": 2, "checkpoint": str(tmp_path / "weights.pt"), "architecture": SMALL}
    features = json.dumps({"class_path": "torchseg.features.SelfSupervised", "init_args": settings})
    cli("train", *flags, "--features", features, "--rounds=1", "--out", tmp_path / "run")
    tokens = torchseg.load(tmp_path / "run").segment(tiny / "audio")
    assert 0.2 <= np.median(tokens.end - tokens.start) <= 1


def test_precomputed_arrays_at_any_rate(flags, tiny, tmp_path):
    for utterance in Corpus.find(tiny / "audio").utterances:
        np.save(tmp_path / f"{utterance.path.stem}.npy", MFCC(9, frame_rate=62.5)(utterance.read(0, 99, 8000), 8000))
    own = [
        *flags,
        "--features",
        "Precomputed",
        "--features.folder",
        tmp_path,
        "--data.alignments",
        tiny / "words.wrd",
        "--rounds=1",
    ]
    assert "at this frame_rate" in refusal("train", *own, "--out", tmp_path / "run")
    cli("train", *own, "--features.frame_rate", 62.5, "--out", tmp_path / "run")
    metrics = torchseg.load(tmp_path / "run").metrics
    assert metrics["purity"] > 60 and metrics["lexicon_f"] > 30
    next(tmp_path.glob("*.npy")).unlink()
    assert ".npy: no such file" in refusal("train", *own, "--features.frame_rate", 62.5, "--out", tmp_path / "other")
