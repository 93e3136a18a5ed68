"""Tiny random models, against the hidden states that transformers itself gives."""

import json
import sys

import numpy as np
import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file
from torch.nn.functional import pad

import torchseg
from tests.helpers import QUICK_AUTO, cli, write_audio
from torchseg._support.numerics import Numerics, using
from torchseg.corpus import Corpus
from torchseg.features import Pretrained, SpeechDetector
from torchseg.features.chunks import ChunkSettings
from torchseg.features.frontend import analyse
from torchseg.features.pretrained import ReductionSettings

SIZES = {"hidden_size": 16, "num_hidden_layers": 4, "num_attention_heads": 2, "intermediate_size": 16}
SIZES |= {"conv_dim": [8] * 7, "num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2}
LARGE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
FAMILIES = {
    "hubert": ("HubertModel", {}),
    "wavlm": ("WavLMModel", {}),
    "wavlm-large": ("WavLMModel", LARGE),
    "wav2vec2": ("Wav2Vec2ForCTC", {}),
    "xls-r": ("Wav2Vec2ForPreTraining", LARGE),
    "mms": ("Wav2Vec2ForCTC", LARGE | {"adapter_attn_dim": 4}),
}


def noise(seconds):
    return 0.1 * torch.randn(round(16000 * seconds), generator=torch.Generator().manual_seed(0)) + 0.05


def save_model(family, folder):
    torch.manual_seed(0)
    kind, own = getattr(transformers, FAMILIES[family][0]), FAMILIES[family][1]
    model = kind(kind.config_class(**SIZES, **own)).eval()
    preprocessor = transformers.Wav2Vec2FeatureExtractor(do_normalize=family != "hubert")
    model.save_pretrained(folder), preprocessor.save_pretrained(folder)
    return model.base_model, preprocessor


def save_whisper(folder, positions=1500):
    torch.manual_seed(0)
    sizes = {"layers": 3, "attention_heads": 2, "ffn_dim": 16}
    sizes = {f"{side}_{key}": value for side in ("encoder", "decoder") for key, value in sizes.items()}
    config = transformers.WhisperConfig(d_model=16, max_source_positions=positions, init_std=0.1, **sizes)
    model, preprocessor = transformers.WhisperForConditionalGeneration(config), transformers.WhisperFeatureExtractor()
    model.save_pretrained(folder), preprocessor.save_pretrained(folder)
    return model.model.encoder.eval(), preprocessor


@pytest.mark.parametrize("family", FAMILIES)
def test_a_layer_equals_the_models_own_hidden_state(family, tmp_path):
    (model, preprocessor), waveform = save_model(family, tmp_path), noise(1)
    inputs = preprocessor(pad(waveform, (40, 40)).numpy(), sampling_rate=16000, return_tensors="pt").input_values
    with torch.no_grad():
        states = model(inputs, output_hidden_states=True).hidden_states
    for layer in (2, 4):
        features = Pretrained(str(tmp_path), layer, dim=None)
        torch.testing.assert_close(features(waveform, 16000), states[layer][0], atol=1e-4, rtol=0)
        assert len(features.encoder.model.encoder.layers) == layer
    both = Pretrained(str(tmp_path), [1, 3], dim=None)(waveform, 16000)
    torch.testing.assert_close(both, torch.cat([states[1][0], states[3][0]], 1), atol=1e-4, rtol=0)


@pytest.mark.parametrize(("layer", "expected"), [(1, [1]), (None, [2]), ([1, 3], [1, 3])])
def test_whisper_equals_its_own_hidden_state_without_padding(layer, expected, tmp_path):
    """The library takes only inputs of the model's full length, so this model is one second long."""
    (encoder, preprocessor), waveform = save_whisper(tmp_path, positions=50), noise(1)
    encoder.layer_norm = torch.nn.Identity()  # which the library applies to the last state alone
    centred = pad(waveform[320:], (0, 320)).numpy()
    inputs = preprocessor(centred, sampling_rate=16000, max_length=16000, return_tensors="pt").input_features
    with torch.no_grad():
        states = encoder(inputs, output_hidden_states=True).hidden_states
    state = torch.cat([states[number][0] for number in expected], 1)
    features = Pretrained(str(tmp_path), layer, dim=None)
    torch.testing.assert_close(features(waveform, 16000), state, atol=1e-4, rtol=0)
    assert len(features(waveform[:4000], 8000)) == 25 and len(features(waveform[:100], 16000)) == 1


def test_chunks_join_without_a_seam(tmp_path):
    """Without attention or statistics of the whole input, a frame depends on its neighbourhood alone."""
    model, _ = save_model("wavlm-large", tmp_path)
    for layer in model.encoder.layers:
        layer.attention.out_proj.weight.data.zero_()
    model.save_pretrained(tmp_path), transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(tmp_path)
    features, waveform = Pretrained(str(tmp_path), dim=None), noise(3.01)
    whole = features(waveform, 16000)
    features.chunks = ChunkSettings(frames=40, context=5)
    torch.testing.assert_close(features(waveform, 16000), whole, atol=1e-4, rtol=0)
    features.chunks = ChunkSettings(frames=40, context=0)
    assert len(whole) == 150 and not torch.allclose(features(waveform, 16000), whole, atol=1e-2)


def short_utterances(folder):
    """Three of one speaker and one of another, each a whole number of frames long."""
    waveforms = noise(4).split([16000, 9600, 22400, 16000])
    for name, waveform in zip(("a/1", "a/2", "a/3", "b/4"), waveforms, strict=True):
        write_audio(folder / f"{name}.wav", waveform.numpy())
    return Corpus.find(folder)


def frames_of(corpus, features):
    speech, bad = analyse(corpus, features, SpeechDetector(), 16000)
    return speech.frames.split(speech.utterances.lengths.tolist()), bad


def test_whisper_hears_a_speakers_short_utterances_end_to_end(tmp_path):
    save_whisper(tmp_path / "model")
    corpus, features = short_utterances(tmp_path / "audio"), Pretrained(str(tmp_path / "model"), dim=None)
    waveforms, (frames, _) = [own.read(0, 9, 16000) for own in corpus.utterances], frames_of(corpus, features)
    assert list(map(len, frames)) == [50, 30, 70, 50]
    torch.testing.assert_close(torch.cat(frames[:3]), features(torch.cat(waveforms[:3]), 16000))
    torch.testing.assert_close(frames[3], features(waveforms[3], 16000))
    features.batch_seconds = 1.7
    torch.testing.assert_close(frames_of(corpus, features)[0][2], features(waveforms[2], 16000))


def test_other_models_hear_each_utterance_alone(tmp_path):
    save_model("hubert", tmp_path / "model")
    corpus, features = short_utterances(tmp_path / "audio"), Pretrained(str(tmp_path / "model"), dim=None)
    for utterance, frames in zip(corpus.utterances, frames_of(corpus, features)[0], strict=True):
        torch.testing.assert_close(frames, features(utterance.read(0, 9, 16000), 16000))


def test_a_bad_file_does_not_take_its_neighbours_with_it(tmp_path):
    save_whisper(tmp_path / "model")
    corpus = short_utterances(tmp_path / "audio")
    corpus.utterances[1].path.write_bytes(b"overwritten since it was listed")
    frames, bad = frames_of(corpus, Pretrained(str(tmp_path / "model"), dim=None))
    assert list(map(len, frames)) == [50, 70, 50] and list(bad) == [corpus.utterances[1].id]


def test_frames_are_reduced_as_they_are_made(tiny, tmp_path):
    save_whisper(tmp_path)
    corpus, features = Corpus.find(tiny / "audio"), Pretrained(str(tmp_path), dim=6)
    features.calibration = features.calibrate(corpus, 8000)
    waveform = corpus.utterances[0].read(0, 9, 8000)
    reduced, full = features(waveform, 8000), Pretrained(str(tmp_path), dim=None)(waveform, 8000)
    assert reduced.shape == (len(full), 6) and torch.linalg.matrix_rank(reduced) == 6
    torch.testing.assert_close(
        full @ torch.linalg.lstsq(full, reduced, driver="gelsd").solution, reduced, atol=1e-2, rtol=0
    )


def test_bfloat16_is_near_float32_and_has_the_same_components(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr("torchseg._support.numerics.NATIVE_BFLOAT16", True)
    save_whisper(tmp_path)
    corpus, found = Corpus.find(tiny / "audio"), []
    for bfloat16 in (False, True):
        features = Pretrained(str(tmp_path), dim=6, reduction=ReductionSettings(pieces=3))
        with using(Numerics(bfloat16)):
            features.calibration = features.calibrate(corpus, 8000)
            found.append((features.calibration["projection"], features(noise(1), 16000)))
    (projection, exact), (same, rounded) = found
    assert torch.equal(projection, same) and rounded.dtype == torch.float32
    assert 1e-4 < (rounded - exact).std() / exact.std() < 0.05


@pytest.mark.parametrize(
    ("native", "family", "dim"), [(False, "whisper", 6), (True, "whisper", None), (True, "hubert", 6)]
)
def test_where_bfloat16_is_not_used_though_it_is_allowed(native, family, dim, tmp_path, monkeypatch):
    save_whisper(tmp_path) if family == "whisper" else save_model(family, tmp_path)
    monkeypatch.setattr("torchseg._support.numerics.NATIVE_BFLOAT16", native)
    features = Pretrained(str(tmp_path), dim=dim)
    with using(Numerics(bfloat16=True)):
        allowed = features(noise(0.5), 16000)
    assert torch.equal(allowed, features(noise(0.5), 16000))


def test_a_run_segments_and_searches_from_another_folder(tiny, tmp_path, monkeypatch):
    save_whisper(tmp_path / "model")
    weights = load_file(path := tmp_path / "model" / "model.safetensors")
    for name in weights:  # beside random weights, the positions would drown the sound
        weights[name] = weights[name] * ("embed_positions" not in name)
    save_file(weights, path, {"format": "pt"})
    monkeypatch.chdir(tmp_path)
    own = ["--features", "Pretrained", "--features.model", "model", "--features.dim=12", "--out", "run"]
    cli("train", *QUICK_AUTO, "--data.path", tiny / "audio", *own)
    monkeypatch.chdir(tiny)
    model, utterance = torchseg.load(tmp_path / "run"), Corpus.find(tiny / "audio").utterances[3]
    assert torchseg.results.metrics.Scorer(model.segmentation)(model.segment("audio"))["boundary_f"] > 60
    assert model.search(utterance.path, 1)[0].utterance == utterance.id


def test_a_models_own_code_is_never_run(tmp_path):
    save_model("hubert", tmp_path)
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    settings = json.loads((tmp_path / "config.json").read_text())
    settings["auto_map"] = {"AutoConfig": "planted.Config", "AutoModel": "planted.Model"}
    (tmp_path / "config.json").write_text(json.dumps(settings))
    assert len(Pretrained(str(tmp_path))(noise(0.2), 16000)) == 10
    (tmp_path / "config.json").write_text(json.dumps(settings | {"model_type": "planted"}))
    with pytest.raises(torchseg.TorchsegError, match="of type planted"):
        Pretrained(str(tmp_path))(noise(0.2), 16000)
    assert not (tmp_path / "ran").exists()


def test_mistakes(tmp_path, monkeypatch):
    def refused(message, *arguments):
        with pytest.raises(torchseg.TorchsegError, match=message):
            Pretrained(*arguments)(noise(0.2), 16000)

    folder = tmp_path / "model"
    save_model("hubert", folder)
    refused("layer must be 1 to 4", str(folder), 5)
    refused("no such folder", str(tmp_path / "nowhere"))
    with pytest.raises(torchseg.TorchsegError, match="no speech"):
        Pretrained(str(folder)).calibrate(Corpus.find(write_audio(tmp_path / "a.wav", np.zeros(16000))), 16000)
    settings = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(settings | {"num_hidden_layers": 6}))
    refused("has no weights for encoder.layers.4", str(folder), 5)
    (folder / "model.safetensors").write_bytes(b"cut off")
    refused(f"could not load {folder}", str(folder))
    monkeypatch.setitem(sys.modules, "transformers", None)
    refused("`pretrained` extra", str(folder))
