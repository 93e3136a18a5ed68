"""The guide's commands as they stand, on a made-up project, with a user at the browser between them."""

import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

from playwright.sync_api import expect
from speach import elan

from tests.helpers import QUICK_AUTO, ROOT, cli
from tests.results.report.project import SPANISH, annotate, record
from torchseg import Segmentation
from torchseg.corpus.annotations.examples import read_named_tokens
from torchseg.results.export.tables import read_names

SHORTER = [flag for flag in QUICK_AUTO if not flag.startswith("--config")]
SHORTER += ["--set=rounds=1", "--set=supervision.steps=20", "--set=frequent_words.cycles=3"]
SENTENCES, TRANSCRIBED = 16, 12
LIFT = """<lift version="0.13"><entry id="two_1" guid="0b7c7b7e-6f0c-4f6e-9a52-2f1d0c9f4a11">
<lexical-unit><form lang="mdw"><text>two</text></form></lexical-unit></entry></lift>"""


def gather(demo):
    """A recording for each of two speakers. The first sentences are transcribed, and most are translated."""
    speakers = sorted({utterance.speaker for utterance in demo.corpus.utterances})
    for speaker, name in zip(speakers[::3], ["ana/frog-story", "ben/market"], strict=True):
        own = [utterance for utterance in demo.corpus.utterances if utterance.speaker == speaker][:SENTENCES]
        sentences = record(Path("recordings", f"{name}.wav"), name, own, demo.words).sentences
        annotate(Path("elan", f"{Path(name).name}.eaf"), sentences[:TRANSCRIBED], sentences[:-2])
    Path("words.lift").write_text(LIFT)


def find(page, text):
    page.keyboard.press("/")
    page.keyboard.insert_text(text)
    page.keyboard.press("Enter")


def write(page, key, text):
    page.keyboard.press(key)
    page.keyboard.insert_text(text)
    page.keyboard.press("Enter")


def test_from_a_documentation_project_to_a_dictionary(page, demo, tmp_path, monkeypatch):
    commands = re.findall(r"^torchseg (.*)$", (ROOT / "docs" / "guide.md").read_text(), re.MULTILINE)
    first, again, search, *exports = map(shlex.split, commands)
    monkeypatch.chdir(tmp_path)
    gather(demo)
    cli(*first, *SHORTER)

    page.goto((tmp_path / "runs/first/report/index.html").as_uri())
    page.wait_for_selector(".chosen")
    find(page, "DOS")  # a suggested gloss
    expect(page.locator(".chosen .name")).to_have_value("two")
    expect(page.locator("#concordance .here")).to_contain_text(re.compile("two.*dos", re.IGNORECASE))
    page.keyboard.press("l")
    assert page.wait_for_function("played[0]").json_value() > 0.5
    page.keyboard.press("m")
    find(page, "nine")
    write(page, "Enter", "ŋá")
    write(page, "g", "ماء")
    page.keyboard.press("x")
    page.reload()
    expect(page.locator("#status")).to_contain_text("unsaved work")
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as("names.tsv")
    rows = read_named_tokens(Path("names.tsv"))
    assert {(row.name, row.gloss) for row in rows if row.gloss} == {("two", "dos"), ("ŋá", "ماء")}

    assert "1 wrong token" in cli(*again, *SHORTER).err
    names, tokens = read_names(Path("runs/second/lexicon.tsv")), Segmentation.read("runs/second/segments.tsv")
    found = {token[:3]: names.get(str(token.cluster)) for token in tokens}
    assert all((found.get(row[:3]) == row.name) != row.wrong for row in rows)
    page.goto((tmp_path / "runs/second/report/index.html").as_uri())
    page.wait_for_selector(".chosen")
    find(page, "ŋa")
    expect(page.locator(".chosen .gloss")).to_have_value("ماء")

    assert "\ttwo\tdos\t" in cli(*search).out and list(Path("clips").glob("*.wav"))
    for command in exports:
        cli(*command)
    tiers = {tier.ID: [own.text for own in tier] for tier in elan.read_eaf("elan-with-words/market.eaf")}
    assert len(tiers.pop("tx@A")) == TRANSCRIBED and set(" ".join(tiers.pop("ft@A")).split()) <= {*SPANISH.values()}
    assert {"two", "ŋá"} <= {label for labels in tiers.values() for label in labels}
    entries = {
        own.findtext("lexical-unit/form/text"): own for own in ElementTree.parse("dictionary/lexicon.lift").getroot()
    }
    assert entries["two"].get("id") == "two_1" and entries["ŋá"].findtext("sense/gloss[@lang='es']/text") == "ماء"
