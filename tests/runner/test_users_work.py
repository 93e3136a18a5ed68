"""No command replaces the user's files, and none goes on in silence with something damaged."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.helpers import cli, refusal, segments, write_audio
from torchseg import Segmentation
from torchseg._support.outputs import RECORD
from torchseg._support.text import command_line
from torchseg.corpus import audio
from torchseg.errors import AudioError


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "run")


def resume(run, *flags):
    return cli("train", "--config", run / "config.yaml", *flags, "--out", run, "--resume").err


def typed_into(table):
    header, first, *rest = table.read_text().splitlines(keepends=True)
    table.write_text(text := "".join([header, first.replace("\t\t", "\tŋa\t", 1), *rest]), "utf-8")
    return text


@pytest.mark.parametrize("recorded", [True, False])
def test_resuming_a_finished_run_keeps_typed_names(recorded, copy):
    if not recorded:  # as in a run of an earlier release
        (copy / RECORD).unlink()
    before, typed = (copy / "lexicon.tsv").read_text(), typed_into(copy / "lexicon.tsv")
    said = resume(copy, "--data.alignments=null")
    assert (copy / "lexicon.tsv").read_text("utf-8") == typed != before and "lexicon.tsv" in said
    assert "wer" not in json.loads((copy / "metrics.json").read_text())
    assert [path.read_text() for path in copy.glob("*.new.*")] == [before] * (not recorded)
    assert "already complete" in resume(copy)


@pytest.mark.parametrize("name", ["model.pt", "frames.pt", "embedder.pt", "report/data.js", "metrics.json"])
def test_resuming_repairs_what_is_damaged_or_gone(name, copy, run):
    data = bytearray((copy / name).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = bytes(200)
    (copy / name).unlink() if name.endswith(".js") else (copy / name).write_bytes(data)
    if name == "model.pt":
        assert "to repair the run" in refusal("segment", copy, copy, "--out", copy / "new")
    assert "will be made again" in resume(copy) and segments(copy) == segments(run)
    assert "already complete" in resume(copy)


def test_segment_replaces_only_its_own_unchanged_files(run, tiny, tmp_path):
    first, second, *_ = sorted(tiny.rglob("*.ogg"))
    (manifest := tmp_path / "utterances.tsv").write_text(text := f"path\tnotes\n{first}\tmine\n")
    for flags in ([], ["--overwrite"]):
        assert "is read by this command" in refusal("segment", run, manifest, "--out", tmp_path, *flags)
    assert "may hold your edits" in refusal("segment", run, first, "--out", tmp_path)
    assert manifest.read_text() == text and not (tmp_path / "segments.tsv").exists()
    cli("segment", run, first, "--out", tmp_path, "--overwrite")
    cli("segment", run, second, "--out", tmp_path)
    (tmp_path / "segments.tsv").write_text(edited := segments(tmp_path).replace("\t0\n", "\t1\n") + "\n")
    assert "segments.tsv exists" in refusal("segment", run, first, "--out", tmp_path) and segments(tmp_path) == edited


def test_export_replaces_only_its_own_unchanged_files(copy, tmp_path):
    command, target = ("export", copy, "--format=text", "--out", tmp_path), tmp_path / "transcription.txt"
    target.write_text("mine")
    assert "add --overwrite" in refusal(*command) and target.read_text() == "mine"
    cli(*command, "--overwrite")
    typed_into(copy / "lexicon.tsv")
    cli(*command)
    assert "ŋa" in target.read_text("utf-8")


@pytest.mark.parametrize("kind", ["elan", "textgrid"])
def test_exports_notice_audio_that_was_edited_or_moved(kind, run, tiny, tmp_path):
    samples, rate = soundfile.read(min(tiny.rglob("*.ogg")))
    cli("segment", run, path := write_audio(tmp_path / "a.wav", samples, rate), "--out", tmp_path / "new")
    command = "export", tmp_path / "new", "--format", kind, "--out", tmp_path / "out"
    assert "a.wav" not in cli(*command).err
    write_audio(path, np.roll(samples, rate), rate)
    assert "the times may be wrong" in cli(*command).err
    write_audio(path, samples[rate // 2 :], rate)
    assert f"{path} is not as long" in refusal(*command)
    path.unlink()
    assert "Cannot find 1 recording" in cli(*command).err


def test_a_file_that_failed_for_a_moment_is_read_by_the_next_run(run, flags, tiny, tmp_path, monkeypatch):
    own, real, flaky = [*flags, "--hardware.cache", tmp_path / "cache", "--out"], audio.read, min(tiny.rglob("*.ogg"))

    def read(path, *arguments):
        if path == flaky:
            raise AudioError(f"{path}: Input/output error")
        return real(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(audio, "read", read)
        assert "Skipping" in cli("train", *own, tmp_path / "first", "--rounds=1").err
    assert "Skipping" not in cli("train", *own, tmp_path / "second").err and segments(tmp_path / "second") == segments(
        run
    )
    (tmp_path / "first" / "metrics.json").unlink()
    assert "which can be read now" in refusal("train", *own, tmp_path / "first", "--rounds=1", "--resume")

    for vectors in (tmp_path / "cache").glob("embeddings-*/vectors"):
        vectors.write_bytes(vectors.read_bytes()[::-1])
    assert "vectors is damaged" in cli("train", *own, tmp_path / "third").err and segments(
        tmp_path / "third"
    ) == segments(run)


@pytest.mark.skipif(os.name != "posix", reason="Windows allows no such name")
def test_odd_names_survive_the_tables_and_a_legacy_console(run, tiny, tmp_path):
    (tmp_path / "audio").mkdir()
    shutil.copy(min(tiny.rglob("*.ogg")), tmp_path / "audio" / "ŋa\r1.ogg")
    cli("segment", run, tmp_path / "audio", "--out", out := tmp_path / "new")
    tokens = Segmentation.read(out / "segments.tsv")
    assert set(tokens.utterance) == {"ŋa\u240d1"}
    assert "Cannot find" not in cli("export", out, "--format=elan", "--out", tmp_path / "elan").err
    assert 'MIME_TYPE="audio/*"' in next((tmp_path / "elan").glob("*.eaf")).read_text("utf-8")
    cli("segment", run, out / "utterances.tsv", "--out", tmp_path / "again")
    assert segments(tmp_path / "again") == segments(out)
    command = [sys.executable, "-m", "torchseg", "search", out, str(tokens.cluster[0])]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert "ŋa" in done.stdout.decode()


def test_hints_are_quoted_for_the_systems_shell(monkeypatch):
    for platform, expected in {"linux": r"go 'C:\a' 'my run'", "win32": r'go C:\a "my run"'}.items():
        monkeypatch.setattr(sys, "platform", platform)
        assert command_line(["go", r"C:\a", "my run"]) == expected
