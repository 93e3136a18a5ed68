"""Whole runs with --data.examples."""

import json
from collections import Counter
from types import SimpleNamespace

import pytest

from tests.helpers import CPU, QUICK_AUTO, SWEEPS, cli, refusal, segments
from torchseg import Segmentation
from torchseg.results.export.tables import read_names
from torchseg.results.metrics import Scorer
from torchseg.runner.settings.recipe import DEMO_FOLDER
from torchseg.stages.boundaries import BoundaryLearning, Predictability
from torchseg.stages.frames import LearnedFrames


@pytest.fixture(scope="module")
def known(small, tmp_path_factory):
    """The words of every third utterance."""
    names, file = small.speech.ids[::3], tmp_path_factory.mktemp("known") / "words.tsv"
    (words := small.words[[name in names for name in small.words.utterance]]).write(file)
    return SimpleNamespace(words=words, flag=f"--data.examples={file}", names=names)


@pytest.fixture(scope="module")
def taught(flags, tiny, known, tmp_path_factory):
    out = tmp_path_factory.mktemp("taught") / "run"
    cli("train", *flags, known.flag, "--data.alignments", tiny / "words.wrd", "--out", out)
    return out


def with_names(run):
    names = read_names(run / "lexicon.tsv")
    return {token._replace(cluster=names.get(str(token.cluster))) for token in Segmentation.read(run / "segments.tsv")}


def test_alignments_still_change_nothing(flags, known, taught, tmp_path):
    cli("train", *flags, known.flag, "--out", tmp_path)
    assert segments(tmp_path) == segments(taught) and set(known.words) <= with_names(taught)


def test_scores_leave_the_examples_utterances_out(small, tiny, known, taught):
    metrics, tokens = json.loads((taught / "metrics.json").read_text()), Segmentation.read(taught / "segments.tsv")
    others = Scorer(small.words[[name not in known.names for name in small.words.utterance]])(tokens)["token_f"]
    evaluated = json.loads(cli("evaluate", taught, "--alignments", tiny / "words.wrd", "--json").out)
    assert metrics["token_f"] == others < Scorer(small.words)(tokens)["token_f"]
    assert evaluated["token_f"] == round(others, 1) and metrics["examples"]["tokens"] == len(known.words)
    assert "none can be scored" in refusal("evaluate", taught, "--alignments", known.flag.partition("=")[2])


def test_examples_everywhere_give_no_scores(flags, tiny, tmp_path):
    words = tiny / "words.wrd"
    assert (
        "nothing is scored"
        in cli("train", *flags, "--data.examples", words, "--data.alignments", words, "--out", tmp_path).err
    )
    assert "token_f" not in json.loads((tmp_path / "metrics.json").read_text())


def test_new_audio_gets_the_names(tiny, known, taught, tmp_path):
    cli("segment", taught, tiny / "audio", "--out", tmp_path)
    cli("export", tmp_path, "--format=text", "--out", tmp_path)
    assert len(set((tmp_path / "transcription.txt").read_text().split()) & set(known.words.cluster)) > 3


def test_a_dictionary_takes_its_clips_from_the_examples(known, taught, tmp_path):
    cli("export", taught, "--format=lift", "--out", tmp_path)
    lift, counts = (tmp_path / "lexicon.lift").read_text("utf-8"), Counter(known.words.cluster)
    clips = sum(f"{word.utterance}, {word.start:.2f} to" in lift for word in known.words)
    assert clips == sum(min(count, 3) for count in counts.values())


def test_a_run_resumes_only_with_its_examples(flags, known, taught, tmp_path):
    resume = ["train", *flags, "--out", taught, "--resume"]
    known.words[1:].write(fewer := tmp_path / "fewer.tsv")
    assert all("the examples have changed" in refusal(*resume, *own) for own in ([], [f"--data.examples={fewer}"]))
    cli("train", *flags, "--data.examples", taught / "examples.tsv", "--out", tmp_path / "again")
    assert segments(tmp_path / "again") == segments(taught)


def test_the_flag_may_be_repeated(flags, known, taught, tmp_path):
    for name, words in (("a.tsv", known.words[::2]), ("b.tsv", known.words[1::2])):
        words.write(tmp_path / name)
    given = "--data.examples", tmp_path / "a.tsv", f"--data.examples={tmp_path / 'b.tsv'}"
    cli("train", *flags, *given, "--out", out := tmp_path / "run")
    assert segments(out) == segments(taught)
    assert "already complete" in cli("train", "--config", out / "config.yaml", "--out", out, "--resume").err
    assert "needs a file" in refusal("train", *flags, "--data.examples", "--resume")


@pytest.mark.parametrize("preset", ["small-vocab", "large-vocab"])
def test_other_presets_keep_the_examples(preset, tiny, known, tmp_path):
    cli("train", "--config", preset, "--data.path", tiny / "audio", *SWEEPS, *CPU, known.flag, "--out", tmp_path)
    assert set(known.words) <= with_names(tmp_path)


def test_auto_reuses_all_before_the_examples_and_names_the_digits(demo, tmp_path, monkeypatch):
    common = ["train", *QUICK_AUTO, "--data.path=@demo"]
    only_prepare = "--set=rounds=0", "--set=frequent_words.seeds.min_clusters=100"
    cli(*common, *only_prepare, "--out", tmp_path / "first")
    for stage in (LearnedFrames, Predictability, BoundaryLearning):
        monkeypatch.setattr(stage, "fit", None)
    monkeypatch.setattr("torchseg.features.frontend._read", None)
    demo.words[::4].write(file := tmp_path / "words.tsv")
    assert "Teaching: " in cli(*common, "--data.examples", file, "--out", tmp_path / "second").err
    monkeypatch.undo()
    cli("segment", tmp_path / "second", DEMO_FOLDER / "audio", "--out", tmp_path / "new")
    for run in ("second", "new"):
        found, spoken = with_names(tmp_path / run), demo.words.by_utterance()
        right = [any(w.cluster == name and w.start < (a + b) / 2 < w.end for w in spoken[u]) for u, a, b, name in found]
        assert sum(right) > 0.9 * len(right)
