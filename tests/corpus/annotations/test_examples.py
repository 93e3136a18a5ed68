import csv
import unicodedata
from pathlib import Path

import pytest

from torchseg import TorchsegError
from torchseg.corpus import Utterance
from torchseg.corpus.annotations.examples import Examples, read_examples, read_named_tokens
from torchseg.results.export.tables import write_examples

UTTERANCES = [Utterance(name, "ana", Path(f"{name}.wav"), 0, 30) for name in ("ana/one", "007")]
HEADER = "utterance", "start", "end", "name", "wrong", "cluster"
# A name, and its cell.
CELLS = {name: name for name in ("sil", "sp", "ماء", "水", 'a "b", c;', '"', "'aina", "'a1", "total", "-")}
CELLS |= {name: f"'{name}" for name in ("=1+1", "+a", "-ka", "@b", "'=c", "1.0", "007", "'7", "mar1", "true")}
CELLS |= {"é": unicodedata.normalize("NFD", "é"), "two lines": "two\nlines\0"}


def read(tmp_path, *rows, name="names.tsv", header=HEADER, delimiter="\t", encoding="utf-8"):
    with (tmp_path / name).open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *rows])
    return read_examples(tmp_path / name, None, UTTERANCES)


@pytest.mark.parametrize(
    ("name", "delimiter", "encoding"),
    [("a.tsv", "\t", "utf-8"), ("a.csv", ";", "utf-8-sig"), ("a.txt", "\t", "utf-16")],
)
def test_any_name_comes_back(tmp_path, name, delimiter, encoding):
    rows = [("'007", f"{at},0", f"{at},5", cell, "", at) for at, cell in enumerate(CELLS.values())]
    found = read(tmp_path, *rows, name=name, delimiter=delimiter, encoding=encoding)
    assert list(found.words) == [("007", at, at + 0.5, word) for at, word in enumerate(CELLS)] and not found.wrong


def test_wrong_tokens_are_kept_apart(tmp_path):
    rows = (
        ("one", 1, 2, "a", "", 0),
        ("one", 1, 2, "b", "yes", 1),
        ("one", 3, 4, "", "Yes", 2),
        ("one", 5, 6, "", "", 3),
    )
    found = read(tmp_path, *rows)
    assert list(found.words) == [("ana/one", 1, 2, "a")]
    assert list(found.wrong) == [("ana/one", 1, 2, "b"), ("ana/one", 3, 4, "")]
    assert not read(tmp_path, rows[1]).words and not Examples().words


def test_glosses_come_back_by_name_or_else_by_token(tmp_path, caplog):
    rows = [(1, "a", "", "house"), (2, "a", "", ""), (3, "a", "", "home; house"), (4, "b", "", ""), (5, "", "", "'3sg")]
    rows = [("one", at, at + 1, name, wrong, 0, gloss) for at, name, wrong, gloss in [*rows, (6, "c", "yes", "'-PL")]]
    found = read(tmp_path, *rows, header=(*HEADER, "gloss"))
    write_examples(tmp_path / "examples.tsv", found.without({"007"}))
    for own in (found, read_examples(tmp_path / "examples.tsv", None, UTTERANCES)):
        assert own.glosses == {"a": "house; home", "c": "-PL"} and list(own.unnamed) == [("ana/one", 5, 6, "3sg")]
        assert list(own.everything) == list(read(tmp_path, *(row[:-1] for row in rows)).everything)
    assert [row.gloss for row in read_named_tokens(tmp_path / "examples.tsv")] == [*["house; home"] * 3, "", "-PL"]
    assert "once their entries have names: 3sg" in caplog.text


def test_a_file_of_glosses_alone_holds_no_examples(tmp_path):
    found = read(tmp_path, ("one", 1, 2, "", "", 0, "house"), header=(*HEADER, "gloss"))
    assert not found and list(found.unnamed.cluster) == ["house"]
    with pytest.raises(TorchsegError, match=r"names\.tsv: it has glosses, but no names"):
        read_named_tokens(tmp_path / "names.tsv")


def test_alignments_and_a_filled_lexicon_are_examples(tmp_path):
    (tmp_path / "a.wrd").write_text("one 0 1 sil\none 1 2 name\n")
    assert list(read_examples(tmp_path / "a.wrd", None, UTTERANCES).words) == [("ana/one", 1, 2, "name")]
    for other, word in [("cluster", "ana"), ("word", "5")]:
        found = read(tmp_path, ("one", 1, 2, "ana", 5), header=(*HEADER[:4], other))
        assert list(found.words) == [("ana/one", 1, 2, word)]


def test_slight_overlaps_are_trimmed_and_duplicates_dropped(tmp_path):
    rows = [("007", 1.97, 3, "b"), ("007", 1, 2.03, "a"), ("007", 1, 2.03, "a"), ("007", 2.96, 4, "b")]
    assert [word[1:] for word in read(tmp_path, *rows).words] == [(1, 2, "a"), (2, 2.98, "b"), (2.98, 4, "b")]


def test_words_without_audio_are_reported(tmp_path, caplog):
    rows = [("007", 1, 2, "a"), ("007", 29, 30.05, "b"), ("007", 3, 3, "c"), ("007", 40, 41, "d"), ("gone", 1, 2, "e")]
    assert [word[1:] for word in read(tmp_path, *rows).words] == [(1, 2, "a"), (29, 30, "b")]
    assert "2 words without a duration or outside" in caplog.text and "'gone'" in caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("007", 1.5, 3, "b"), "in '007', 'a' from 1.000 to 2.000 s overlaps 'b' from 1.500"),
        (("007", 1, 2, "b"), "overlaps 'b'"),
        (("007", 1.02, 2, "a", "yes"), "'a' from 1.020 to 2.000 s is also marked as wrong"),
        (("007", 3, 4, "a", "perhaps"), "line 3: `wrong` must be empty or yes"),
        (("", 3, 4, "a"), "line 3: the utterance is missing"),
    ],
)
def test_contradictions_are_named(tmp_path, row, message):
    with pytest.raises(TorchsegError, match=rf"names\.tsv.*{message}"):
        read(tmp_path, ("007", 1, 2, "a"), row)
