"""Working in the report, and what becomes of the file that it saves."""

import pytest
from playwright.sync_api import expect
from speach import elan

from tests.corpus.annotations.test_examples import CELLS
from tests.helpers import cli
from tests.results.report.conftest import TOKENS
from torchseg import Segmentation
from torchseg.corpus.annotations.examples import Examples


def test_name_reject_merge_reload_save_and_export(page, desk, tmp_path):
    desk.show()
    desk.name("ŋá")
    for key in ["ArrowRight", "x", "ArrowRight", "x", "x", *["ArrowRight"] * 3]:
        desk.press(key) if key == "x" else desk.hear(key)
    desk.press("ArrowDown", "x", "ArrowDown")
    desk.name(" ŋa\u0301 ")
    expect(page.locator(".merged:visible")).to_have_text(["merged with 2", "merged with 0"])
    page.reload()
    expect(page.locator("#status")).to_have_text("1 word named · unsaved work")
    expect(page.locator(".chosen .id")).to_have_text("2")
    assert desk.save() == (dict.fromkeys([0, 2, 3, 4, 7, 13, 14], "ŋá"), {1: "ŋá", 10: ""})
    expect(page.locator("#status")).to_have_text("1 word named")

    cli("export", tmp_path, "--format", "elan", "--names", tmp_path / "names.tsv", "--out", tmp_path / "out")
    labels = [word.text for word in elan.read_eaf(tmp_path / "out" / "007.eaf")["words"]]
    assert labels[:16] == ["ŋá", "0", *["ŋá"] * 8, "1", "1", "1", "ŋá", "ŋá", "3"]


def test_keys_play_the_right_sound(page, desk):
    desk.show()
    assert desk.hear("Space") == pytest.approx((300, 0.3), rel=0.02)
    assert desk.hear("c")[1] == pytest.approx(0.9)  # the recording begins with it
    assert desk.hear("ArrowRight") == pytest.approx((320, 0.3), rel=0.02)
    assert desk.hear("c")[1] == pytest.approx(1.5)
    assert desk.hear("1") == pytest.approx((560, 0.32), rel=0.02)
    desk.press("Shift+2", "a")
    expect(page.locator(".chosen .played")).to_have_count(3)
    desk.press("PageDown")
    assert desk.hear("Space") == pytest.approx((1080, 0.57), rel=0.02)


def test_any_name_stays_text_and_comes_back(page, desk, tmp_path):
    names = [*CELLS, "<b>x</b>", "constructor", "٧"]
    desk.show()
    for name in names:
        desk.name(name)
        desk.press("ArrowDown")
    assert list(dict.fromkeys(desk.save()[0].values())) == names and page.locator("b").count() == 0
    cells = {line.split("\t")[3] for line in (tmp_path / "names.tsv").read_text().splitlines()}
    assert {"'007", "'1.0", "'=1+1", "'mar1", "'aina", "'٧"} <= cells


def test_keys_belong_to_the_input_method_and_to_other_scripts(page, desk):
    desk.show()
    desk.press("Enter")
    session = page.context.new_cdp_session(page)
    session.send("Input.imeSetComposition", {"text": "みず", "selectionStart": 2, "selectionEnd": 2})
    for key in ("ArrowDown", "Enter"):
        page.dispatch_event(".chosen .name", "keydown", {"key": key, "isComposing": True})
    page.keyboard.insert_text("水")
    page.reload()  # before Enter
    expect(page.locator(".name").first).to_have_value("水")
    desk.press("Enter", "s", "x", "Escape")
    page.dispatch_event("body", "keydown", {"key": "ч", "code": "KeyX"})
    assert desk.save() == (dict.fromkeys(range(1, 5), "水"), {0: "水"})


def teach(desk):
    words = [(0, "a"), (5, "a"), (10, "b"), (13, "c"), (15, "d")]
    words = Segmentation.of([*(("007", at + 0.01, at + 0.3, name) for at, name in words), ("007", 20.6, 20.9, "gone")])
    wrong = Segmentation.of(("007", at, at + 0.3, name) for at, name in [(2, "a"), (3, "a"), (30, "b"), (31, "")])
    desk.show(names=dict(enumerate("abcd")), examples=Examples(words, wrong))


def correct(desk):
    desk.press("x")  # an example
    desk.hear("ArrowRight")
    desk.hear("ArrowRight")
    desk.press("x", "ArrowDown")  # it was marked as wrong
    desk.name("B")
    desk.press("ArrowDown")
    desk.name("")


def test_examples_accumulate(page, desk):
    teach(desk)
    expect(page.locator("#examples-used")).to_contain_text(
        "6 words (5 different, 0.03 minutes) and 4 tokens marked as wrong"
    )
    expect(page.locator(".clusters .wrong")).to_have_count(2)
    assert desk.save() == ({0: "a", 5: "a", 10: "b", 13: "c", 15: "d", 21: "gone"}, {2: "a", 3: "a", 30: "b", 31: ""})
    correct(desk)
    words = {1: "a", 2: "a", 5: "a", 10: "B", 11: "B", 12: "B", 15: "d", 21: "gone"}
    assert desk.save() == (words, {0: "a", 3: "a", 30: "B", 31: ""})


def test_a_saved_file_opens_again_but_only_in_its_own_run(page, desk, tmp_path):
    teach(desk)
    correct(desk)
    saved = desk.save()
    page.evaluate("localStorage.clear()")
    page.reload()
    expect(page.locator("#status")).to_have_text("4 words named")
    page.set_input_files("#file", tmp_path / "names.tsv")
    expect(page.locator("#message")).to_have_text("Opened names.tsv.")
    assert desk.save() == saved

    lines = (tmp_path / "names.tsv").read_text().splitlines()
    (tmp_path / "old.tsv").write_text("\n".join(line.rpartition("\t")[0] for line in lines))  # it had no glosses
    page.set_input_files("#file", tmp_path / "old.tsv")
    expect(page.locator("#message")).to_have_text("Opened old.tsv.")
    assert desk.save() == saved

    desk.show(TOKENS[1:])
    expect(page.locator("#status")).to_have_text("0 words named")
    expect(page.locator("#examples-used")).to_be_hidden()
    page.set_input_files("#file", tmp_path / "names.tsv")
    expect(page.locator("#message")).to_contain_text("from another run")


def test_sorting_and_filtering(page, desk):
    desk.show(names={1: "zèbre", 5: "Zebu", 9: "ant"})
    entries = page.locator(".clusters .id")
    page.select_option("#only", "named")
    for order, expected in [("name", "915"), ("duration", "951"), ("tokens", "159")]:
        page.select_option("#sort", order)
        expect(entries).to_have_text(list(expected))
    page.fill("#filter", "zeb")
    expect(entries).to_have_text(["1", "5"])
    page.select_option("#only", "unnamed")
    expect(page.locator("#pages")).to_have_text("No entry matches.")
    page.fill("#filter", "")
    desk.press("Enter")
    desk.name("new")
    expect(entries).to_have_count(25)  # it does not slip away


def test_work_from_the_last_release_is_kept(page, desk):
    desk.show()
    work = '{"names": {"1": "a"}, "wrong": {"1/0": true}, "played": {"1/2": true}, "unsaved": true, "at": 1}'
    key = "torchseg 1c893a8c24c837e814b932645161a07315700a242335e7b7020e5e8b283909b5"
    page.evaluate("([key, work]) => localStorage.setItem(key, work)", [key, work])
    page.reload()
    expect(page.locator("#status")).to_have_text("1 word named · unsaved work")
    assert desk.save() == ({11: "a", 12: "a"}, {10: "a"})


def test_it_says_when_it_cannot_keep_work(page, desk):
    page.add_init_script("Object.defineProperty(window, 'localStorage', { get() { throw new Error('denied'); } })")
    desk.show()
    desk.name("a")
    expect(page.locator("#status")).to_contain_text("cannot keep work")
    assert set(desk.save()[0].values()) == {"a"}
