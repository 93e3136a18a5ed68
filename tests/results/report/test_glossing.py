"""Suggestions and the user's glosses in the report, and finding entries by them."""

from playwright.sync_api import expect

from tests.results.report.conftest import TOKENS
from torchseg import Segmentation
from torchseg.corpus.annotations.examples import Examples
from torchseg.results.suggestions import Suggestion

SUGGESTIONS = {
    0: Suggestion("wasi", "casa; hogar; <b>", 0.824),
    1: Suggestion("yaku", "agua", 0.5),
    2: Suggestion("killa", "luna"),
    3: Suggestion("inti", "sol", 0.1),
}


def test_only_accepted_suggestions_are_saved(page, desk, tmp_path):
    desk.show(suggestions=SUGGESTIONS)
    expect(page.locator(".chosen .guess")).to_have_text(["wasi82%", "‘casa’", "‘hogar’", "‘<b>’"])
    expect(page.locator(".chosen .name")).to_have_value("")
    desk.press("y", "m", "m", "ArrowDown")
    desk.press("Enter", "End", "m", "Enter", "g", "Enter", "ArrowDown")  # one is edited, and one confirmed
    desk.press("Enter", "Escape", "g", "Tab", "Enter", "ArrowDown")  # drafts are left in three ways
    desk.name("own")
    desk.press("y")
    expect(page.locator("#message")).to_contain_text("has the name ‘own’")
    desk.press("g")
    expect(page.locator(".draft")).to_have_value("sol")
    with page.expect_download():
        desk.press("Control+s")
    page.reload()
    page.wait_for_selector(".chosen")
    found = desk.saved()
    assert set(found.words.cluster) == {"wasi", "yakum", "own"} and not found.unnamed
    assert found.glosses == {"wasi": "hogar", "yakum": "agua"}
    assert (tmp_path / "names.tsv").read_text().splitlines()[0].endswith("\tcluster\tgloss")


def test_no_gloss_is_lost_on_the_way_to_the_next_report(page, desk, tmp_path):
    desk.show()
    for name, gloss in [("a", "house"), ("a", "home"), ("", "3sg"), ("", "-PL")]:
        desk.name(gloss, "g")
        desk.name(name)
        desk.press("ArrowDown")
    first = desk.saved()
    assert first.glosses == {"a": "house; home"} and list(first.unnamed.cluster) == ["3sg", "-PL"]
    expect(page.locator("#message")).to_contain_text("only with a name: 3sg, -PL")
    page.evaluate("localStorage.clear()")
    page.reload()
    page.set_input_files("#file", tmp_path / "names.tsv")
    for row, gloss in enumerate(["house; home", "house; home", "3sg", "-PL", ""]):
        expect(page.locator(".gloss").nth(row)).to_have_value(gloss)

    desk.show(TOKENS[TOKENS.cluster != 3], names={0: "a"}, examples=first)  # the token of -PL is gone
    expect(page.locator("main")).to_contain_text("They stay in names.tsv: ‘-PL’")
    desk.name("A")
    desk.press("ArrowDown", "ArrowDown")
    desk.name("b")
    second = desk.saved()
    assert second.glosses == {"A": "house; home", "b": "3sg"} and list(second.unnamed.cluster) == ["-PL"]
    desk.name("", "g")
    assert desk.saved().glosses == {"A": "house; home"}


def test_words_and_glosses_find_their_entries(page, desk):
    names = {4: "Ŋá", 5: "ŋaka", 6: "ma³ta˥", 7: "كَتَبَ", 8: "कि", 9: "का", 10: "tɨʼa"}
    examples = Examples(Segmentation.of([]), glosses={"ŋaka": "la casa", "Ŋá": "Árbol"})
    desk.show(names=names, examples=examples, suggestions=SUGGESTIONS | {11: Suggestion("ŋà")})
    sought = {"ŋa": [4, 11, 5], "ŋà": [11, 4, 5], "CASA": [0, 5], "arbol": [4], "mata": [6], "كتب": [7], "का": [9]}
    for text, found in (sought | {"ti'a": [10], "yak": [1], "hogar": [0], "12": [12]}).items():
        page.fill("#filter", text)
        expect(page.locator(".clusters .id")).to_have_text(list(map(str, found)))
