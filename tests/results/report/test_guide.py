"""The guide's commands as they stand, with a user at the browser between them."""

import re
import shlex
import shutil

from playwright.sync_api import expect
from speach import elan

from tests.helpers import ROOT, cli
from torchseg import Segmentation
from torchseg.corpus.annotations.examples import read_named_tokens
from torchseg.results.export.tables import read_names


def test_from_recordings_to_a_dictionary(page, tiny, tmp_path, monkeypatch):
    first, again, *exports = re.findall(r"^torchseg (.*)$", (ROOT / "docs" / "guide.md").read_text(), re.MULTILINE)
    shutil.copytree(tiny / "audio", tmp_path / "recordings")
    monkeypatch.chdir(tmp_path)
    cli(*shlex.split(first))

    page.goto((tmp_path / "runs/first/report/index.html").as_uri())
    page.wait_for_selector(".chosen")
    for name, keys in [("ŋá", ["ArrowRight", "x"]), ("ŋá", []), ("ماء", [])]:
        page.keyboard.press("Enter")
        page.keyboard.insert_text(name)
        for key in ["Enter", *keys, "ArrowDown"]:
            page.keyboard.press(key)
    page.reload()
    expect(page.locator("#status")).to_have_text("2 words named · unsaved work")
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as("names.tsv")

    said = cli(*shlex.split(again)).err
    assert "examples of 2 words" in said and "1 wrong token" in said
    names, tokens = read_names(tmp_path / "runs/second/lexicon.tsv"), Segmentation.read("runs/second/segments.tsv")
    found = {token[:3]: names.get(str(token.cluster)) for token in tokens}
    assert sorted(names.values()) == ["ŋá", "ماء"]
    for row in read_named_tokens(tmp_path / "names.tsv"):
        assert (found.get(row[:3]) == row.name) != row.wrong

    page.goto((tmp_path / "runs/second/report/index.html").as_uri())
    expect(page.locator("#status")).to_have_text("2 words named")
    assert {"ŋá", "ماء"} <= set(page.locator("td input").evaluate_all("fields => fields.map(own => own.value)"))
    expect(page.locator("header")).to_contain_text("example")

    for command in exports:
        cli(*shlex.split(command))
    labels = {word.text for path in (tmp_path / "elan").rglob("*.eaf") for word in elan.read_eaf(path)["words"]}
    assert {label for label in labels if not label.isdecimal()} == {"ŋá", "ماء"}
    assert "ماء" in (tmp_path / "dictionary" / "lexicon.lift").read_text("utf-8")
