"""A run's numerics reach its stages, in training and afterwards, and its cache."""

import pytest

import torchseg
from tests.helpers import cli
from torchseg._support.numerics import Numerics, current_numerics
from torchseg.embedders import Downsample
from torchseg.runner.settings.saved import saved_recipe


@pytest.fixture
def seen(monkeypatch):
    """The numerics under which `Downsample` is fitted, and under which it embeds."""
    monkeypatch.setattr("torchseg._support.numerics.NATIVE_BFLOAT16", True)
    seen = {"fit": set(), "embed_spans": set()}
    for name, own in seen.items():
        plain = getattr(Downsample, name)
        monkeypatch.setattr(Downsample, name, lambda *a, own=own, plain=plain: own.add(current_numerics()) or plain(*a))
    return seen


def test_other_numerics_are_not_served_from_the_cache_and_are_kept_for_new_speech(seen, flags, tiny, tmp_path):
    common = *flags, "--embedder=Downsample", "--rounds=1", "--chains=1", f"--hardware.cache={tmp_path / 'cache'}"
    cli("train", *common, "--out", tmp_path / "plain")
    cli("train", *common, "--numerics.bfloat16=true", "--numerics.probes=3", "--out", tmp_path / "other")
    assert seen["fit"] == {Numerics(), other := Numerics(bfloat16=True, probes=3)}
    seen["embed_spans"].clear()
    torchseg.load(tmp_path / "other").segment(min(tiny.rglob("*.ogg")))
    assert seen["embed_spans"] == {other}


def test_a_run_from_before_the_setting_is_applied_in_float32(tmp_path):
    assert not saved_recipe({"seed": 1}, tmp_path, trust=False).numerics.bfloat16
