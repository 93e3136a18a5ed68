import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import torchseg
from tests.helpers import cli, refusal, segments, write_audio
from torchseg.results.metrics import Scorer
from torchseg.runner.settings.recipe import DEMO_FOLDER

NEWCOMER = "synthetic-m3"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Trained on all demo voices but one."""
    folder = tmp_path_factory.mktemp("model")
    (folder / "audio").mkdir()
    for speaker in {path.name for path in (DEMO_FOLDER / "audio").iterdir()} - {NEWCOMER}:
        (folder / "audio" / speaker).symlink_to(DEMO_FOLDER / "audio" / speaker)
    data = {"path": folder / "audio", "alignments": DEMO_FOLDER / "words.wrd"}
    return torchseg.train("small-vocab", data=data, out=folder / "run", chains=1, hardware={"accelerator": "cpu"})


def newcomers_words(demo):
    return demo.words[np.array([name.startswith(NEWCOMER) for name in demo.words.utterance])]


def test_small_vocab_finds_the_ten_digits_and_knows_them_from_a_new_speaker(model, demo):
    assert model.metrics["clusters"] == 10 and model.metrics["wer"] < 5
    found = torchseg.Segmentation.of(
        (f"{NEWCOMER}/{name}", *rest) for name, *rest in model.segment(DEMO_FOLDER / "audio" / NEWCOMER)
    )
    assert Scorer(demo.words)(torchseg.Segmentation.of([*model.segmentation, *found]))["wer"] < 5


def test_auto_as_shipped_finds_the_ten_digits_without_examples(tmp_path):
    scores = torchseg.train("auto", data={"path": "@demo"}, out=tmp_path, hardware={"accelerator": "cpu"}).metrics
    assert scores["wer"] < 5 and scores["lexicon_f"] > 90 and scores["token_f"] > 80 and scores["entries"] == 10
    assert scores["attested_speech"] > 90 and "examples" not in scores


def test_silence_gives_an_empty_table(model, tmp_path):
    said = cli("segment", model.folder, write_audio(tmp_path / "a.wav", np.zeros(16000)), "--out", tmp_path).err
    assert "no speech in 1 utterance" in said and segments(tmp_path) == "utterance\tstart\tend\tcluster\n"


def test_search_finds_the_word_of_a_new_speaker(model, demo, tmp_path):
    words, hits = demo.words.by_utterance(), []
    for name, start, end, word in newcomers_words(demo)[:15]:
        matches = model.search(
            write_audio(tmp_path / "query.wav", demo.corpus.by_id()[name].read(start, end, 16000).numpy())
        )
        assert [match.cost for match in matches] == sorted(match.cost for match in matches) and len(set(matches)) == 10
        hits += [
            any(w.cluster == word and w.start < (m.start + m.end) / 2 < w.end for w in words[m.utterance])
            for m in matches
        ]
    assert np.mean(hits) > 0.9
    lines = cli("search", model.folder, tmp_path / "query.wav", "--count=3").out.splitlines()
    assert [line.split("\t")[0] for line in lines] == ["utterance", *(match.utterance for match in matches[:3])]


def test_both_kinds_of_query_give_matches_and_clips(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    (folder / "lexicon.tsv").write_text("cluster\tname\n0\tsìx\n", "utf-8")
    model = torchseg.load(folder)
    by_text = model.search("six", 2, clips=tmp_path / "text")
    assert [(*own[:3], own.cluster) for own in by_text] == [own for own in model.segmentation if own.cluster == 0][:2]
    query = min((tmp_path / "text").iterdir())
    assert model.search(str(query), 3, clips=str(tmp_path / "sound")) == model.search(query, 3)
    lines = cli("search", folder, query, "--count=3", "--clips", tmp_path / "again").out.splitlines()
    assert [Path(line.split("\t")[5]).name for line in lines[1:]] == sorted(
        own.name for own in (tmp_path / "sound").iterdir()
    )
    for missing in (Path("six"), "six.wav", "./six", "clips/six"):
        with pytest.raises(torchseg.TorchsegError, match="no such file"):
            model.search(missing)


@pytest.mark.parametrize(
    ("samples", "message"), [(np.zeros(8000), "no speech"), (np.zeros(16000 * 40), "limited to 30 s")]
)
def test_bad_queries(samples, message, model, tmp_path):
    assert message in refusal("search", model.folder, write_audio(tmp_path / "query.wav", samples))


def test_a_class_in_the_current_folder_needs_trust_to_reopen(flags, tiny, tmp_path, monkeypatch):
    (tmp_path / "own_module.py").write_text(
        "import torchseg\n"
        "class Mean(torchseg.Embedder):\n"
        "    def fit(self, speech, lattice, previous):\n"
        "        self.register_buffer('centre', speech.frames.mean(0))\n"
        "    def forward(self, segments, lengths):\n"
        "        return segments.sum(1) / lengths[:, None] - self.centre\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    cli("train", *flags, "--embedder", "own_module.Mean", "--out", "run")
    assert "own_module.Mean" in refusal("segment", "run", tiny / "audio", "--out", "new")
    cli("segment", "run", tiny / "audio", "--out", "new", "--trust")
    assert len(torchseg.Segmentation.read("new/segments.tsv")) > 30
    judged = cli(
        "same-different",
        "--run=run",
        "--trust",
        "--data.path",
        tiny / "audio",
        "--data.alignments",
        tiny / "words.wrd",
        "--json",
    )
    assert json.loads(judged.out)["average_precision"] > 2 * json.loads(judged.out)["chance"]
