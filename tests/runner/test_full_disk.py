"""Each write fails in turn, after a random part of it. The next attempt gets past that write, and fails at the next."""

import errno
import io
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import cli, refusal, segments, write_audio
from torchseg.cli import main
from torchseg.corpus import audio


class Disk:
    def __init__(self, root, monkeypatch):
        self.root, self.failed, self.random, real = root, [], np.random.default_rng(0), Path.open

        def opened(path, mode="r", *arguments, **options):
            place = path.parent if "tfevents" in path.name else path  # these have a new name each time
            if mode in ("wb", "r+b") and path.is_relative_to(root) and (place, mode) not in self.failed:
                return io.BufferedWriter(Filling(path, mode, self, (place, mode)))
            return real(path, mode, *arguments, **options)

        monkeypatch.setattr(Path, "open", opened)

    def attempts(self, capsys, *arguments):
        """Yield the message of each failed attempt, until one succeeds."""
        while True:
            before = len(self.failed)
            try:
                main(list(map(str, arguments)))
            except SystemExit:
                said = capsys.readouterr().err
                assert len(self.failed) > before and "Traceback" not in said and ".partial" not in said
                assert said.splitlines()[-1].startswith(f"torchseg: {self.root}") and "No space left" in said
                assert not list(self.root.rglob("*.partial"))
                yield said.splitlines()[-1]
            else:
                assert len(self.failed) == before
                return


class Filling(io.FileIO):
    def __init__(self, path, mode, disk, key):
        super().__init__(path, mode)
        self.disk, self.key = disk, key

    def write(self, data):
        if self.key not in self.disk.failed:
            self.disk.failed.append(self.key)
            super().write(bytes(data)[: self.disk.random.integers(len(data))])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_train(flags, tiny, tmp_path, monkeypatch, capsys):
    speech, run = tmp_path / "audio", tmp_path / "disk" / "run"
    speech.mkdir()
    for path in sorted(tiny.rglob("*.ogg"))[:2]:
        shutil.copy(path, speech)
    (words := tmp_path / "words.txt").write_text("one\ntwo\n")
    own = *flags, "--data.path", speech, "--data.word_list", words, "--rounds=1", "--chains=1", "--embedder=Downsample"
    cli("train", *own, "--out", tmp_path / "whole")
    disk = Disk(tmp_path / "disk", monkeypatch)
    said = "\n".join(
        disk.attempts(capsys, "train", *own, "--out", run, "--resume", "--hardware.cache", disk.root / "cache")
    )
    assert segments(run) == segments(tmp_path / "whole")
    written = [
        path for path in run.rglob("*") if path.is_file() and path.name != ".lock" and "tfevents" not in path.name
    ]
    assert len(written) > 25 and all(f"{path}: " in said for path in written)
    assert "tfevents" in said and "vectors" in said and "content.pt" in said and "--resume`" in said


@pytest.mark.parametrize("kind", ["segment", "textgrid", "elan", "lift", "ctm", "zerospeech", "csv", "text"])
def test_segment_and_export(kind, run, tiny, tmp_path, monkeypatch, capsys):
    (names := tmp_path / "names.tsv").write_text("cluster\tname\n0\tsix\n")
    (out := tmp_path / "out").mkdir()
    (out / "notes.txt").write_text("mine")
    command = ["export", run, "--format", kind, "--names", names]
    command, before = ["segment", run, min(tiny.rglob("*.ogg"))] if kind == "segment" else command, contents(out)
    disk = Disk(out, monkeypatch)
    for _ in disk.attempts(capsys, *command, "--out", out):
        assert contents(out) == before and list(out.iterdir()) == [out / "notes.txt"]
    assert len(disk.failed) == len(contents(out)) - 1 > 0 and (out / "notes.txt").read_text() == "mine"


def test_a_full_temporary_folder_is_not_blamed_on_the_audio(run, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_audio(tmp_path / "audio" / "a.wav")
    path = write_audio(tmp_path / "audio" / "b.wav", rate=8000, subtype="GSM610")  # only FFmpeg can seek in it
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
        said = refusal("segment", run, path.parent, "--out", tmp_path / "new")
    assert said.startswith(f"torchseg: {tempfile.gettempdir()}: No space left") and "TMPDIR" in said
    monkeypatch.setattr(tempfile, "tempdir", str(temporary := tmp_path / "temporary"))
    temporary.mkdir()
    assert len(audio.read(path, 100, 500)) == 500 and not audio.probe(path).direct
    assert not list(temporary.iterdir())  # the copy has no name, so that no signal can leave it behind
