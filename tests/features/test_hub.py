"""A run keeps to the pretrained model that it began with."""

import json
import shutil
import threading

import huggingface_hub
import pytest
import torch
from safetensors.torch import load_file, save_file

import torchseg
from tests.features.test_pretrained import noise, save_whisper
from tests.helpers import cli, refusal, segments
from torchseg import TorchsegError
from torchseg.features import Pretrained
from torchseg.features.hub import model_files


def altered(folder):
    weights = load_file(folder / "model.safetensors")
    weights["model.encoder.conv1.weight"] = weights["model.encoder.conv1.weight"].flip(1)
    (folder / "model.safetensors").unlink()
    save_file(weights, folder / "model.safetensors", {"format": "pt"})


@pytest.fixture
def train(flags, tiny, tmp_path):
    def train(model, name):
        own = "--data.path", min((tiny / "audio").iterdir()), "--rounds=1", "--chains=1", "--embedder=Downsample"
        cli("train", *flags, *own, "--features=Pretrained", "--features.model", model, "--out", tmp_path / name)
        return tmp_path / name

    return train


def test_a_local_model_that_has_changed_is_refused(train, tiny, tmp_path):
    save_whisper(model := tmp_path / "model")
    run = train(model, "run")
    altered(model)
    assert "its files have changed" in refusal("segment", run, min(tiny.rglob("*.ogg")), "--out", tmp_path / "new")


@pytest.mark.parametrize("field", [{"d_model": "wide"}, {"encoder_layers": None}, {"model_type": []}])
def test_a_mistyped_field_in_a_models_config_is_named(field, tmp_path):
    save_whisper(tmp_path)
    (tmp_path / "config.json").write_text(json.dumps(json.loads((tmp_path / "config.json").read_text()) | field))
    with pytest.raises(TorchsegError, match=f"could not load {tmp_path}"):
        Pretrained(str(tmp_path))(noise(1), 16000)


@pytest.fixture(params=["made up", "openai/whisper-tiny"])
def cached(request, tmp_path, monkeypatch):
    """The cache's folder of a model called some/whisper. Any request to the hub then fails."""
    repository = tmp_path / "hub" / "models--some--whisper"
    (snapshot := repository / "snapshots" / ("a" * 40)).mkdir(parents=True)
    if request.param == "made up":
        save_whisper(snapshot)
    else:
        try:
            with monkeypatch.context() as patch:
                patch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)
                paths = model_files(request.param).paths
        except TorchsegError as error:
            pytest.skip(str(error))
        for path in paths:
            (snapshot / path.name).symlink_to(path.resolve())
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text(snapshot.name)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(repository.parent))
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *_, **__: 1 / 0)
    return repository


def test_a_run_loads_the_revision_that_it_began_with(cached, train, tiny, monkeypatch):
    started, start, path = [], threading.Thread.start, min(tiny.rglob("*.ogg"))
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self.name), start(self))[1])
    first = train("some/whisper", "first")
    assert json.loads((first / "run.json").read_text())["pretrained"]["revision"] == "a" * 40
    assert not any("conversion" in name for name in started)
    expected = list(torchseg.load(first).segment(path))

    altered(shutil.copytree(cached / "snapshots" / ("a" * 40), cached / "snapshots" / ("b" * 40), symlinks=True))
    (cached / "refs" / "main").write_text("b" * 40)
    assert list(torchseg.load(first).segment(path)) == expected
    second = train("some/whisper", "second")
    assert segments(second) != segments(first)
    assert not torch.equal(*(torchseg.load(own).speech.frames for own in (first, second)))
    shutil.rmtree(cached / "snapshots" / ("a" * 40))
    with pytest.raises(TorchsegError, match=r"at revision a{40}"):
        torchseg.load(first).segment(path)
