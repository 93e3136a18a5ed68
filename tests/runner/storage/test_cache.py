import importlib
import shutil

import psutil
import pytest

from tests.helpers import cli, segments, write_audio
from torchseg.features.frontend import analyse
from torchseg.runner.storage import sources
from torchseg.runner.storage.cache import Cache, fingerprint
from torchseg.stages.rounds import chains


def test_the_cache_follows_settings_and_content(tiny, flags, tmp_path, monkeypatch):
    audio = shutil.copytree(tiny / "audio", tmp_path / "audio")
    own = [*flags, "--data.path", audio, "--rounds=1", "--hardware.cache", tmp_path / "cache"]

    def entries():
        return sorted(path.name.split("-")[0] for path in (tmp_path / "cache").iterdir() if path.is_dir())

    cli("train", *own, "--out", tmp_path / "a")
    with monkeypatch.context() as patch:
        patch.setattr("torchseg.embedders.eigenmap.dtw", None)
        patch.setattr("torchseg.features.frontend._frames", None)
        cli("train", *own, "--out", tmp_path / "b", "--sampler.sweeps=3", "--lexicon.variance=0.03")
    assert entries() == ["corpus", "embedder", "embeddings", "features", "sound"]
    cli("train", *own, "--out", tmp_path / "c", "--noise=0.2")
    assert entries() == ["corpus", "embedder", "embeddings", "embeddings", "features", "sound"]
    write_audio(next(audio.rglob("*.ogg")), rate=8000)
    cli("train", *own, "--out", tmp_path / "d")
    assert entries().count("features") == 2

    (tmp_path / "cache" / "mine").mkdir()
    cli("train", *own, "--out", tmp_path / "e", "--hardware.cache_gb=0")
    assert entries() == ["embeddings", "mine"]


@pytest.mark.skipif(not psutil.LINUX, reason="reads the permissions of memory maps")
def test_a_resumed_run_keeps_embeddings_that_exceed_the_limit(run, flags, tmp_path, monkeypatch):
    own = [*flags, "--hardware.cache", tmp_path / "cache", "--hardware.cache_gb=0", "--out", tmp_path / "run"]
    plain, maps = chains._run, []

    def stop_in_the_last_round(task, name, jobs):
        if name == "round 2":
            maps.extend(own.perms for own in psutil.Process().memory_maps(False) if own.path.startswith(str(tmp_path)))
            raise KeyboardInterrupt
        plain(task, name, jobs)

    with monkeypatch.context() as patch:
        patch.setattr(chains, "_run", stop_in_the_last_round)
        cli("train", *own, status=130)
    assert set(maps) == {"r--s"}  # neither private nor writable, so the system reserves no memory for it
    monkeypatch.setattr("torchseg.embedders.eigenmap.dtw", None)
    cli("train", *own, "--resume")
    assert segments(tmp_path / "run") == segments(run)


@pytest.mark.parametrize("line", ["import {0}.deep", "from {0}.deep import SIZE", "from . import deep"])
def test_a_change_in_a_helper_of_a_helper_is_noticed(line, tmp_path, monkeypatch):
    (package := tmp_path / f"mine_{len(line)}").mkdir()
    files = {"__init__": "", "main": "from .helper import *\nclass Mine: pass", "helper": line.format(package.name)}
    for name, text in (files | {"deep": "SIZE = 1", "unused": ""}).items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    mine = importlib.import_module(f"{package.name}.main").Mine()
    before = fingerprint(mine)
    (package / "unused.py").write_text("SIZE = 20")
    assert fingerprint(mine) == before
    (package / "deep.py").write_text("SIZE = 20")
    assert fingerprint(mine) != before


def test_features_depend_on_the_decoder_but_not_on_later_stages():
    digests, package = sources.source_digests(analyse), sources._OWN
    assert sources.content_digest(package / "corpus" / "audio" / "decoding.py") in digests
    assert sources.content_digest(package / "stages" / "hmm" / "words.py") not in digests


def test_another_version_computes_afresh(tmp_path, monkeypatch):
    cache = Cache(tmp_path, 1)
    assert [cache.remember("sum", "key", lambda n=n: {"n": n})["n"] for n in (1, 2)] == [1, 1]
    monkeypatch.setattr("torchseg.runner.storage.cache.__version__", "99")
    assert cache.remember("sum", "key", lambda: {"n": 3})["n"] == 3
