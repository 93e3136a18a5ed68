import pytest

from benchmarks.accuracy import command
from benchmarks.accuracy.bench import Run
from benchmarks.accuracy.provenance import processor
from benchmarks.accuracy.tables import Table
from tests.benchmarks.conftest import PAGE, commit, write


def word_error_rate(bench):
    (result,) = bench.train([Run("auto", bench.corpus("digits"))])
    return f"WER {result.metrics['wer']}"


@pytest.fixture
def tables(monkeypatch):
    own = {
        "first": Table("results.md", word_error_rate, ["digits"]),
        "second": Table("results.md", lambda _: "new figures", []),
    }
    monkeypatch.setattr(command, "TABLES", own)
    return own


@pytest.fixture
def results(project, tables, monkeypatch):
    """Run the command, and give the page afterwards."""
    monkeypatch.setattr(command, "ROOT", project.root)

    def run(*names):
        command.main(["--corpora", str(project.corpora), "--out", str(project.out), *names])
        return project.page.read_text()

    return run


def test_every_table_is_written_with_the_last_commit_of_code_and_the_processor(project, results):
    code = commit(project.root, {"torchseg/new.py": ""})
    commit(project.root, {"README.md": "text"})
    page = results()
    for name, figures in {"first": "WER 12.34", "second": "new figures"}.items():
        stamp = (
            f"*Measured with the code of commit {code}, on {processor()}. To repeat it: `make results TABLE={name}`.*"
        )
        assert f"<!-- table {name} -->\n\n{figures}\n\n{stamp}\n\n<!-- end of table -->" in page
    assert results() == page


def test_one_table_leaves_the_others_alone(results):
    page = results("first")
    assert "WER 12.34" in page and "old figures" in page


def test_a_failing_table_does_not_stop_the_next(project, results):
    (project.digits / "fail").touch()
    with pytest.raises(SystemExit, match=r"these tables failed.*: first"):
        results()
    assert project.page.read_text().startswith(PAGE.partition("Between")[0])
    assert "new figures" in project.page.read_text()


@pytest.mark.parametrize("file", ["torchseg/new.py", "configs/auto.yaml"])
def test_uncommitted_code_is_refused(project, results, file):
    write(project.root / file, "# changed")
    with pytest.raises(SystemExit, match=rf"commit these changes first:\n.*{file}"):
        results()
    assert project.page.read_text() == PAGE


def test_uncommitted_benchmarks_are_named_in_the_stamp(project, results):
    write(project.root / "benchmarks" / "new.py", "")
    assert "and uncommitted changes in `benchmarks/`" in results("second")


def test_a_table_is_not_written_if_the_code_changed_meanwhile(project, tables, results):
    tables["second"] = Table("results.md", lambda _: commit(project.root, {"torchseg/new.py": ""}), [])
    with pytest.raises(SystemExit, match="the code has changed"):
        results("second")
    assert project.page.read_text() == PAGE


def test_an_unknown_table_is_refused_with_the_known_ones(project, results):
    with pytest.raises(SystemExit, match=r"no table 'secnod'.*first, second"):
        results("first", "secnod")
    assert not project.out.exists()


@pytest.mark.parametrize(
    ("needs", "advice"),
    [
        ({"corpora": ["an4"]}, r"torchseg prepare an4 --out \S*corpora/an4"),
        ({"corpora": ["arabic"]}, "arabic: `torchseg prepare` has no recipe"),
        ({"programs": ["no-such-program"]}, "needs the program no-such-program"),
    ],
)
def test_what_is_missing_is_named_before_any_run(project, tables, results, needs, advice):
    tables["second"] = tables["second"]._replace(**needs)
    with pytest.raises(SystemExit, match=advice):
        results()
    assert not project.out.exists()
    assert "WER 12.34" in results("first")
