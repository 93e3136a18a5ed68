import csv

import pytest
import soundfile

from tests.helpers import cli, refusal
from tests.results.export.project import STORY, TALK, project, table
from torchseg.results.folding import folded


@pytest.fixture
def folder(tmp_path):
    return project(tmp_path)


def search(folder, *arguments):
    return list(csv.DictReader(cli("search", folder, *arguments).out.splitlines(), delimiter="\t"))


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("WÁSI", ["wasi"] * 2),
        ("nan", ["ñàn?"] * 2),
        ("ya²ku³", ["yaku?"]),
        ("kila", ["killa"] * 2),
        ("Vivienda", ["wasi"] * 2),
        ("senda", ["ñàn?"] * 2),
        ("4", ["4"]),
    ],
)
def test_names_spellings_and_glosses_are_found(query, words, folder):
    assert [row["word"] for row in search(folder, query)] == words


def test_the_best_come_first(folder):
    rows = "0|wasi|||", "1||wási||0.9", "2||wasi||0.3", "3||wasi||0.8", "4|||wasi|"
    table(folder / "lexicon.tsv", "cluster|name|spelling|gloss|spelling_confidence", *rows)
    found = search(folder, "wasi")
    assert [row["cluster"] for row in found] == list("00322114")
    assert [(row["checked"], row["gloss"]) for row in found[:2]] == [("yes", "vivienda"), ("", "vivienda")]
    assert (costs := [float(row["cost"]) for row in found]) == sorted(costs)
    done = cli("search", folder, "wasi", "--count", 3)
    assert len(done.out.splitlines()) == 4 and "Found 8 tokens" in done.err and "the first 3" in done.err


def test_the_glosses_of_a_word_list_are_found(folder):
    table(folder / "word_list.tsv", "word|gloss", "yaku|fresh water, he/she.drinks")
    assert [row["word"] for query in ("water", "he/she.drinks") for row in search(folder, query)] == ["yaku?"] * 2


def test_nothing_found_is_said_with_near_spellings(folder):
    assert refusal("search", folder, "huasi").endswith("matches 'huasi'; did you mean wasi?")
    assert refusal("search", folder, "cam").endswith("did you mean camino?")
    assert refusal("search", folder, "x" * 300).endswith("x'")
    assert "query is empty" in refusal("search", folder, " ")
    assert "wasi.wva: no such file" in refusal("search", folder, "wasi.wva")
    (folder / "lexicon.tsv").unlink()
    assert "has no names, spellings or glosses" in refusal("search", folder, "wasi")


def test_a_word_is_text_beside_a_file_or_folder_of_its_name(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wasi").mkdir(), (tmp_path / "killa").write_text("notes")
    assert len(search(folder, "wasi")) == len(search(folder, "killa")) == 2


def test_clips_are_saved_and_never_overwritten(folder, tmp_path):
    found = search(folder, "ñàn", "--clips", tmp_path / "clips")
    assert [(row["utterance"], soundfile.info(row["clip"]).duration) for row in found] == [(TALK, 0.5), (STORY, 0.75)]
    first, second = sorted((tmp_path / "clips").iterdir())
    assert first.name == "01-día_1_talk-3.50s.wav"
    first.unlink()
    second.write_bytes(b"mine")
    assert "choose another --clips" in refusal("search", folder, "ñàn", "--clips", tmp_path / "clips")
    assert list((tmp_path / "clips").iterdir()) == [second]


def test_folding_keeps_what_tells_words_apart():
    assert folded("Ma˥ka55 k’a-ta") == folded("máka k'ata?") and folded("1SG") != folded("2SG")
    assert folded("कमल") != folded("कमाल") and folded("ɛ") != folded("e")
