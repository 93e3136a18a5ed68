import errno
import os
import pathlib
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

import torchseg
from tests.helpers import ROOT, cli, refusal, segments, write_audio
from torchseg.runner.settings.parsing import parse
from torchseg.runner.storage.folder import RunFolder


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--sampler.sweps=3", "did you mean sweeps?"),
        ("--chain=3", "did you mean chains?"),
        ("--alignments=a.wrd", "did you mean --data.alignments?"),
        ("--embedder=Downsampel", "did you mean Downsample?"),
        ("--features=mfcc", "did you mean MFCC?"),
        ("--lexicon.variance=-1", "variance must be positive"),
        ("--lexicon.variance=0,01", "0,01"),
        ("--lexicon.max_clusters=10000000", "must be 1 to 100000"),
        ("--lattice.min_duration=2", "exceeds max_duration"),
        ("--lattice.max_duration=1000", "in seconds"),
        ("--embedder.references=1000000", "limited to 32000"),
        ("--chains=0", "chains must be 1 to"),
        ("--seed=-1", "seed"),
        ("--embedder=nowhere.Encoder", "nowhere"),
        ("--config=papr", "did you mean paper?"),
        ("--data.path=nowhere", "nowhere: no such file"),
        ("--data.alignments=nowhere.wrd", "nowhere.wrd: No such file"),
        ("--weights=nowhere.pt", "nowhere.pt: No such file"),
        ("--hardware.accelerator=abacus", "abacus"),
    ],
)
def test_bad_settings(flag, message, flags, tmp_path):
    assert message in refusal("train", *flags, flag, "--out", tmp_path)
    assert not list(tmp_path.glob("[!.]*"))  # so the same folder serves the next try


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("round: 3", "did you mean rounds?"),
        ("Rounds: 3", "Rounds"),
        ("data:\n\tpath: x", "line 2: not valid YAML"),
        ("- a", "key: value"),
        ("seed: 1\nseed: 2", "twice"),
    ],
)
def test_bad_config_files(text, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    line = refusal("train", "--config", tmp_path / "mine.yaml", "--data.path=x")
    assert "mine.yaml" in line and message in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_configs_as_windows_saves_them(encoding, tmp_path):
    (tmp_path / "mine.yaml").write_text("noise: 1e-2\n\ndata:\n  path: C:\\é\n", encoding, newline="\r\n")
    config = parse(["--config=paper", "--config", str(tmp_path / "mine.yaml")])
    assert config.recipe.noise == 0.01 and config.data.path.endswith("C:\\é")


def test_no_folder_is_overwritten(run, flags, tmp_path):
    before = segments(run)
    assert "add --resume" in refusal("train", *flags, "--out", run)
    assert "--resume" not in refusal("train", *flags, "--out", run, "--seed=5")
    assert "--resume" not in refusal("train", *flags, "--out", run, "--data.path", tmp_path)
    assert "holds a run" in refusal("segment", run, tmp_path, "--out", run)
    (tmp_path / "thesis.tex").touch()
    assert "other files" in refusal("train", *flags, "--out", tmp_path, "--resume")
    assert segments(run) == before


@pytest.mark.parametrize(
    ("arguments", "meant"),
    [
        ("evalute run", "evaluate"),
        ("export run --format texgrid --out out", "textgrid"),
        ("export run --fromat ctm --out out", "--format"),
        ("evaluate run --alignment a.wrd", "--alignments"),
    ],
)
def test_typos_in_commands(arguments, meant):
    assert f"did you mean {meant}?" in refusal(*arguments.split())


@pytest.mark.parametrize("stage", ["runner.training.extract_features", "runner.training.Metrics"])
def test_an_interruption_offers_a_command_only_where_it_works(stage, run, flags, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(f"torchseg.{stage}", interrupt)
        offered = re.findall("`torchseg (.*)`", cli("train", *flags, "--out", tmp_path / "a b", status=130).err)
    assert len(offered) == stage.endswith("Metrics")
    for command in offered:
        cli(*shlex.split(command))
        assert segments(tmp_path / "a b") == segments(run)


def test_two_runs_in_one_folder(flags, tmp_path):
    with RunFolder(tmp_path).claimed({}, resume=False):
        assert "another run" in refusal("train", *flags, "--out", tmp_path, "--resume")


def test_alignments_for_other_audio_stop_before_any_work(flags, tmp_path):
    (tmp_path / "words.wrd").write_text("stranger 0 1 word\n")
    assert "matches none" in refusal(
        "train",
        *flags,
        "--data.alignments",
        tmp_path / "words.wrd",
        "--out",
        tmp_path / "run",
        "--hardware.cache",
        tmp_path / "cache",
    )
    assert {path.name.split("-")[0] for path in (tmp_path / "cache").iterdir()} == {"corpus"}  # the files' checks


def test_a_corpus_without_speech(flags, tmp_path):
    write_audio(tmp_path / "audio" / "a.wav", np.zeros(16000))
    assert "no speech" in refusal("train", *flags, "--data.path", tmp_path / "audio", "--out", tmp_path / "run")


class Returns(torchseg.Embedder):
    def __init__(self, what: str):
        super().__init__()
        self.what = what

    def forward(self, segments, lengths):
        return {
            "frames": segments,
            "nan": segments[:, 0] / 0 * 0,
            "tuple": (segments, lengths),
            "zeros": segments[:, 0] * 0,
        }[self.what]


@pytest.mark.parametrize(
    ("what", "message"),
    [("frames", "must return a tensor of shape"), ("tuple", "returned tuple"), ("nan", "NaN"), ("zeros", "only zeros")],
)
def test_a_faulty_embedder(what, message, flags, tmp_path):
    line = refusal("train", *flags, "--embedder", f"{__name__}.Returns", "--embedder.what", what, "--out", tmp_path)
    assert "Returns" in line and message in line


def test_a_torchaudio_that_does_not_load(flags, tmp_path):
    (tmp_path / "torchaudio.py").write_text("raise OSError('libc10_cuda.so: cannot open shared object file')")
    command = [
        sys.executable,
        ROOT / "train.py",
        *flags,
        "--out",
        tmp_path / "run",
        "--hardware.cache",
        tmp_path / "cache",
    ]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "torchaudio does not load" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("writes", [0, 3, 5, 9])
def test_a_disk_that_fills_leaves_a_run_that_resumes(writes, run, flags, tmp_path, monkeypatch):
    left = iter(range(writes))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    own = [*flags, "--out", tmp_path / "run", "--resume", "--hardware.cache", tmp_path / "cache"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        line = refusal("train", *own)
    assert str(tmp_path) in line and "No space left" in line
    cli("train", *own)
    assert segments(tmp_path / "run") == segments(run)


@pytest.mark.parametrize(
    "path", ["planted.Thing", "torchseg.runner.storage.cache.Cache", "torchseg.embedders.base.torch"]
)
def test_a_strangers_run_imports_nothing_foreign(path, run, tiny, tmp_path, monkeypatch):
    config = shutil.copytree(run, tmp_path / "run") / "config.yaml"
    config.write_text(config.read_text().replace("torchseg.embedders.Eigenmap", path))
    (tmp_path / "planted.py").write_text("open('imported', 'w')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert "--trust" in refusal("segment", "run", tiny / "audio", "--out", "new")
    assert not (tmp_path / "imported").exists()


def test_a_strangers_run_unpickles_nothing(run, tiny, tmp_path):
    class Payload:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "unpickled",)

    torch.save({"format_version": 1, "state": Payload()}, shutil.copytree(run, tmp_path / "run") / "model.pt")
    assert "model.pt" in refusal("segment", tmp_path / "run", tiny / "audio", "--out", tmp_path / "new", "--trust")
    assert not (tmp_path / "unpickled").exists()


def test_a_class_keeps_its_own_defaults_when_it_replaces_another():
    assert parse(["--config=small-vocab", "--data.path=x"]).recipe.embedder.dim == 50
    assert parse(["--embedder=Downsample", "--data.path=x"]).recipe.embedder.dim == 50
    assert parse(["--embedder.dim=7", "--embedder=Downsample", "--data.path=x"]).recipe.embedder.dim == 7
