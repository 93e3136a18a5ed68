import re

import nbclient
import nbformat
import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def execute(name, folder):
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.mark.parametrize(("name", "pictures"), [("method", 6), ("analysis", 3)])
def test_notebooks_run_and_draw(name, pictures, tmp_path):
    outputs = [output for cell in execute(name, tmp_path) for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == pictures


def test_the_embedder_examples_are_short_and_work(tmp_path):
    cells = execute("embedders", tmp_path)
    blocks = re.findall(r"```python\n(.*?)\n```", (ROOT / "docs" / "embedders.md").read_text(), re.DOTALL)
    assert [cell.source for cell in cells] == blocks and max(block.count("\n") for block in blocks) < 19
    printed = "".join(output.text for cell in cells for output in cell.outputs if output.get("name") == "stdout")
    fixed, trained, frozen, first_loss, last_loss = map(float, printed.split())
    assert fixed < 20 and trained < 60 and frozen < 60 and last_loss < first_loss / 2
    assert len(list(tmp_path.glob("runs/neural-*/tensorboard/embedder-round-*"))) == 1  # the frozen one is not trained


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
