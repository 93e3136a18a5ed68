import math

import pytest

from torchseg import Segmentation
from torchseg._support.text import number
from torchseg.results.export.tables import read_names, read_utterances

HEAD, ROWS = "utterance;start;end;cluster\n", "a;0,5;1;0\na;1;2,25;7\n"


@pytest.mark.parametrize("text", ["1204.5", "1204,5", "1,204.5", "1.204,5", "1\xa0204,5", "1'204.5", "１２０４．５"])
def test_numbers_as_spreadsheets_show_them(text):
    assert number(text) == 1204.5


def test_a_lone_mark_is_decimal_and_stray_ones_are_no_number():
    assert number("1,204") == number("1.204") == 1.204
    assert all(math.isnan(number(text)) for text in ("1.20.4", "0.500.750", "1,204,5", "1 2"))


@pytest.mark.parametrize(
    "text", [f"```csv\n{HEAD}{ROWS}```\n", f"{HEAD};s;(s);-\n{ROWS}", f"{HEAD}{ROWS}Total;1,5;3,25;7\n"]
)
def test_rows_that_hold_no_data(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert list(Segmentation.read(tmp_path / "a.csv")) == [("a", 0.5, 1, 0), ("a", 1, 2.25, 7)]


def test_a_runs_utterances_as_a_spreadsheet_saves_them(tmp_path):
    head = "Utterance;Speaker;Path;Start;End;File Duration\n"
    (tmp_path / "a.tsv").write_text(f"{head}a;s;a.wav;0,5;2;6\nb;s;a.wav;2;5;6\nTotal;;;2,5;7;12\n")
    found = [(own.id, own.end, own.file_duration) for own in read_utterances(tmp_path / "a.tsv")]
    assert found == [("a", 2, 6), ("b", 5, 6)]


def test_an_utterance_may_be_called_total(tmp_path):
    (tmp_path / "a.csv").write_text(f"{HEAD}{ROWS}total;1,5;2;7\n")
    assert list(Segmentation.read(tmp_path / "a.csv").utterance) == ["a", "a", "total"]


@pytest.mark.parametrize(
    "clusters", [("7", "1,000"), ("7", "1.000"), ("7", "1 000"), ("7.000", "1000.000"), ("7E+00", "1E+03")]
)
def test_formatted_cluster_numbers(clusters, tmp_path):
    (tmp_path / "a.csv").write_text("cluster;name\n{};few\n{};many\n".format(*clusters))
    assert read_names(tmp_path / "a.csv") == {"7": "few", "1000": "many"}
