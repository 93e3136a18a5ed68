"""A run on long recordings, with a tier of sentences as examples, and one of translations."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers import TINY, cli, refusal
from tests.results.report.project import SPANISH, annotate, record
from torchseg import Segmentation
from torchseg._support.table import read_table
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.results.metrics import Scorer
from torchseg.results.suggestions import read_suggestions

TRANSCRIBED = 45
QUICK = [*TINY, "--rounds=1", "--spelling=Spelling", "--spelling.steps=250", "--spelling.network.hidden=48"]
QUICK += ["--spelling.network.dilations=[2, 4]"]
QUICK += ["--spelling.checking.least_words=8", "--spelling.checking.max_errors=9"]  # ten words teach few letters


@pytest.fixture(scope="module")
def project(demo, tmp_path_factory):
    """Half of the demo as one recording. Its first sentences are transcribed, and the third of them wrongly."""
    root = tmp_path_factory.mktemp("project")
    talk = record(root / "audio" / "talk.wav", "talk", demo.corpus.utterances[::2], demo.words)
    words, sentences = talk.words, Segmentation.of(talk.sentences[:TRANSCRIBED])
    sentences.cluster[2] = "then he rose in the forest"
    annotate(root / "talk.eaf", sentences, talk.sentences)
    words.write(root / "words.tsv")
    flags = [*QUICK, "--data.path", root / "audio", "--data.alignments", root / "words.tsv", "--out", root / "run"]
    (root / "words.txt").write_text("seven\nnone\n")
    flags += ["--data.word_list", root / "words.txt"]
    log = cli("train", *flags, "--data.examples", root / "talk.eaf", "--data.translations", root).err
    later = words.start >= sentences.end[-1]
    wrong = (words.start >= sentences.start[2]) & (words.end <= sentences.end[2])
    return SimpleNamespace(root=root, run=root / "run", words=words, unknown=later | wrong, log=log, flags=flags)


def test_the_aligned_words_are_exported(project, tmp_path):
    cli("export", project.run, "--format=elan", "--out", tmp_path)
    exported, known = list(read_alignments(tmp_path)), project.words[~project.unknown]
    near = [
        any(w.cluster == name and max(abs(w.start - a), abs(w.end - b)) < 0.06 for w in exported)
        for _, a, b, name in known
    ]
    assert np.mean(near) > 0.8


def test_entries_get_glosses(project):
    named = [row for _, row in read_table(project.run / "lexicon.tsv", ["gloss"]) if row["name"]]
    assert sum(row["gloss"] == SPANISH[row["name"]] for row in named) > 7
    assert json.loads((project.run / "metrics.json").read_text())["translations"]["sentences"] > TRANSCRIBED


def test_entries_get_spellings_and_keep_them_for_new_speech(project, tiny, tmp_path):
    named = [row for _, row in read_table(project.run / "lexicon.tsv", ["spelling"]) if row["name"]]
    assert sum(row["spelling"] == row["name"] and float(row["spelling_confidence"]) > 0 for row in named) > 5
    cli("segment", project.run, tiny / "audio", "--out", tmp_path / "new")
    assert json.loads(cli("evaluate", tmp_path / "new", "--alignments", tiny / "words.wrd", "--json").out)["wer"] < 50
    assert read_suggestions(tmp_path / "new/lexicon.tsv") == read_suggestions(project.run / "lexicon.tsv")
    assert "none" in (tmp_path / "new/word_list.tsv").read_text()


def test_a_sentence_that_does_not_fit_is_named(project):
    rows = [row for _, row in read_table(project.run / "sentences.tsv", ["fit"])]
    assert [number for number, row in enumerate(rows) if row["left_out"]] == [2] and len(rows) == TRANSCRIBED
    assert "does not fit the audio: Then he rose in the forest." in project.log
    assert "forest" not in (project.run / "examples.tsv").read_text()


def test_only_the_examples_time_is_left_out_of_the_scores(project):
    tokens = Segmentation.read(project.run / "segments.tsv")
    given = {row["start"] for _, row in read_table(project.run / "examples.tsv", ["start"])}
    expected = Scorer(project.words[project.unknown])(tokens[~np.isin(tokens.start, list(map(float, given)))])
    evaluated = json.loads(cli("evaluate", project.run, "--alignments", project.root / "words.tsv", "--json").out)
    measured = json.loads((project.run / "metrics.json").read_text())["token_f"]
    assert measured == pytest.approx(expected["token_f"]) and evaluated["token_f"] == round(measured, 1)


def test_a_run_resumes_only_with_its_sentences(project, tmp_path):
    (tmp_path / "talk.eaf").write_text((project.root / "talk.eaf").read_text().replace("forest", "west"))
    assert "examples have changed" in refusal("train", *project.flags, "--resume", "--data.examples", tmp_path)
    assert "or the translations" in refusal(
        "train", *project.flags, "--resume", "--data.examples", project.root / "talk.eaf"
    )


def test_a_run_stops_if_no_sentence_can_be_aligned(project, tmp_path):
    (text := tmp_path / "text").write_text("talk the whole recording in one line\n")
    done = cli("train", *project.flags, "--data.examples", text, "--out", tmp_path / "run", status=1)
    assert "give times to its parts" in done.err and "no sentence could be aligned" in done.err
