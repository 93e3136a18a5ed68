import pytest

from benchmarks.accuracy.pages import table_names, write_table
from benchmarks.accuracy.tables import TABLES
from tests.benchmarks.conftest import PAGE
from tests.helpers import ROOT
from torchseg import TorchsegError


@pytest.fixture
def page(tmp_path):
    (path := tmp_path / "page.md").write_text(PAGE)
    return path


def test_only_the_text_between_the_markers_is_replaced(page):
    write_table(page, "second", "earlier figures")
    write_table(page, "second", r"| 1 ± 2 | \1 |")
    assert page.read_text("utf-8") == PAGE.replace("old figures", r"| 1 ± 2 | \1 |")


def test_empty_markers_are_filled(page):
    write_table(page, "first", "new")
    assert page.read_text() == PAGE.replace("first -->\n", "first -->\n\nnew\n\n")


@pytest.mark.parametrize(
    "text",
    [PAGE.replace("first", "other"), PAGE.replace("second", "first"), PAGE.replace("<!-- end of table -->\n", "", 1)],
    ids=["missing", "twice", "not closed"],
)
def test_a_page_with_faulty_markers_is_left_alone(page, text):
    page.write_text(text)
    with pytest.raises(TorchsegError, match="<!-- table first -->"):
        write_table(page, "first", "new")
    assert page.read_text() == text


def test_every_table_has_its_markers_and_all_markers_have_a_table():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    marked = [(page, name) for page in pages for name in table_names(page)]
    assert sorted(marked) == sorted((ROOT / "docs" / table.page, name) for name, table in TABLES.items())
    assert sum(page.read_text("utf-8").count("<!-- table ") for page in pages) == len(TABLES)
