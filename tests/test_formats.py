"""Runs written by earlier releases, from `tiny`. The archives in tests/data must never be made again."""

import shutil
from collections import Counter

import pytest

import torchseg
from tests.helpers import ROOT, cli, events, segments
from torchseg import Segmentation
from torchseg.results.export.tables import read_names
from torchseg.results.metrics import Scorer
from torchseg.runner.context import RunContext


def unpacked(archive, name, folder):
    shutil.unpack_archive(next((ROOT / "tests" / "data").glob(f"{archive}.*")), folder)
    return folder / name


def resume(run, tiny, *flags):
    data = "--data.path", tiny / "audio"
    return cli("train", "--config", run / "config.yaml", *data, *flags, "--out", run, "--resume")


FINISHED = [("format-1", "paper"), ("format-1", "hmm"), ("format-2", "hmm"), ("format-2", "auto")]


@pytest.mark.parametrize(("archive", "name"), FINISHED)
def test_finished_runs_still_open_apply_and_resume(archive, name, tiny, tmp_path, monkeypatch):
    run = unpacked(archive, name, tmp_path)
    old, before = torchseg.load(run), segments(run)
    applied = old.segment(tiny / "audio")
    assert Scorer(old.segmentation)(applied)["lexicon_f"] > 70
    assert old.search(next((tiny / "audio").rglob("*.ogg")))
    monkeypatch.setattr("torchseg.stages.hmm.HMMRefinement.fit", None)  # its checkpoint must serve
    resume(run, tiny)
    assert segments(run) == before and (run / "report" / "index.html").exists()
    assert list(torchseg.load(run).segment(tiny / "audio")) == list(applied)


def test_a_run_keeps_its_detector_when_resumed_by_a_preset_that_has_changed_it(tiny, tmp_path):
    run = unpacked("format-1", "paper", tmp_path)
    before, flags = segments(run), ["--config", run / "config.yaml", "--detector=VoiceDetector"]
    assert "keeps it" in cli("train", *flags, "--data.path", tiny / "audio", "--out", run, "--resume").err
    assert segments(run) == before and "VoiceDetector" not in (run / "config.yaml").read_text()


def test_a_run_of_format_1_resumes_in_mid_chain(tiny, tmp_path):
    run = unpacked("format-1-interrupted", "run", tmp_path)
    resume(run, tiny)
    assert [point.step for point in events(run / "tensorboard" / "chain-0").Scalars("model/tokens")] == [11, 12, 13, 14]
    model = torchseg.load(run)
    assert [stage["name"] for stage in model.metrics["rounds"]] == ["round 1", "refinement"]
    assert Scorer(model.segmentation)(model.segment(tiny / "audio"))["lexicon_f"] > 70


def test_a_run_with_examples_gives_new_speech_the_same_words_and_names(tiny, tmp_path):
    run = unpacked("format-2-examples", "examples", tmp_path)
    cli("segment", run, tiny / "audio", "--out", tmp_path / "new")
    released, applied = (Segmentation.read(tmp_path / name) for name in ("applied.tsv", "new/segments.tsv"))
    assert len(set(released) & set(applied)) > 0.9 * max(len(released), len(applied))  # processors round differently
    assert read_names(tmp_path / "new" / "lexicon.tsv") == read_names(run / "lexicon.tsv")


@pytest.mark.parametrize(
    ("name", "batches"),
    [
        ("in-frames", {"learned frames": 40, "boundary learning": 80, "teaching": 120}),
        ("in-boundaries", {"boundary learning": 40, "teaching": 120}),
        ("in-rounds", {}),
        ("examples", {}),
    ],
)
def test_a_run_of_format_2_trains_only_what_was_left(name, batches, tiny, tmp_path, monkeypatch):
    run, whole, trained = unpacked("format-2-examples", name, tmp_path), tmp_path / "examples", Counter()
    expected = Segmentation.read(whole / "segments.tsv")
    monkeypatch.setattr(RunContext, "report_loss", lambda self, stage, step, loss: trained.update([stage]))
    resume(run, tiny, "--data.examples", whole / "examples.tsv", "--hardware.cache", tmp_path / "cache")
    assert trained == batches
    assert Scorer(expected)(torchseg.load(run).segmentation)["token_f"] > 80
