"""Every token, in its sentence."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.helpers import write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus, Utterance
from torchseg.corpus.annotations.examples import Examples
from torchseg.results.report import entries, write_report
from torchseg.results.report.sentences import sentences_around
from torchseg.results.suggestions import Suggestion


def spans(*rows):
    return Segmentation.of(("007", *row) for row in rows)


def around(tokens, transcripts=(), translations=(), seconds=200):
    utterances = {"007": Utterance("007", "ana", Path("007.wav"), 0, seconds)}
    found = sentences_around(tokens, utterances, spans(*transcripts), spans(*translations))
    assert sorted(token for own in found for token in own.tokens) == sorted(tokens)
    return [(round(own.start, 2), round(own.end, 2), own.text, own.translation, len(own.tokens)) for own in found]


def test_a_token_has_the_best_sentence_that_is_known():
    tokens = spans(*((at, at + 1, 0) for at in [*range(12), 20, 21, 23]))
    transcripts = [(0, 4, "a"), (2, 3, "b"), (4, 8, "c")]
    translations = [(0, 4, "A"), (2, 3, "B"), (4, 6, "C1"), (6, 8, "C2"), (8, 12, "D")]
    given = [(0, 4, "a", "A", 3), (2, 3, "b", "B", 1), (4, 8, "c", "C1 C2", 4), (8, 12, "", "D", 4)]
    assert around(tokens, transcripts, translations) == [*given, (19.9, 22.1, "", "", 2), (22.9, 24.1, "", "", 1)]
    assert around(spans((1, 2, 0), (4, 5, 0)), seconds=5) == [(0.9, 5, "", "", 2)]


def test_a_whole_text_is_cut_up_but_keeps_its_translation():
    found = around(spans(*((at, at + 1, 0) for at in range(160))), translations=[(0, 200, "A story")])
    assert [own[3:] for own in found] == [("A story", 10)] * 16


def test_every_token_plays_with_its_sentence(page, desk):
    texts = {"sentences": spans((0, 2.5, "Ka, ka <i>ka</i>.")), "translations": spans((0, 2.5, "A"), (4, 12, "B"))}
    examples = Examples(spans((0, 0.3, "ka"), (1, 1.3, "ka")))
    desk.show(names={0: "ka"}, examples=examples, suggestions={1: Suggestion("mi")}, **texts)
    line = page.locator("#concordance .here")
    desk.hear("ArrowRight")
    assert line.locator(".text").inner_html() == "Ka, <mark>ka</mark> &lt;i&gt;ka&lt;/i&gt;."
    expect(line.locator(".translation")).to_have_text("‘A’")
    assert desk.hear("l")[1] == pytest.approx(2.5)

    desk.press(*["ArrowRight"] * 6)
    pitches = [desk.hear("Space")[0], desk.hear("ArrowRight")[0], desk.hear("ArrowRight")[0]]
    assert pitches == pytest.approx([480, 400, 420], rel=0.02)  # the last in the row, and the two that it lacks
    expect(line.locator(".word")).to_have_text(["ka"] * 6 + ["mi"] * 2)
    expect(line.locator(".guessed")).to_have_count(2)
    expect(line.locator(".translation")).to_have_text("‘B’")
    desk.press("x")
    words, wrong = desk.save()
    assert words[5] == "ka" and wrong == {6: "ka"}
    line.locator(".word").last.click()
    expect(page.locator(".chosen .id")).to_have_text("1")
    assert desk.hear("Space")[0] == pytest.approx(520, rel=0.02)


def test_a_sentence_is_joined_from_its_pieces_without_a_click(page, tmp_path):
    time = np.arange(8000 * 70) / 8000
    write_audio(tmp_path / "audio" / "007.wav", np.sin(2 * np.pi * 210 * time) * (0.1 + time / 100), 8000)
    tokens, text = spans(*((at, at + 1, 0) for at in range(69))), spans((0, 70, "long"))
    write_report(tmp_path / "report", Corpus.find(tmp_path / "audio"), tokens, {}, {}, None, sentences=text)
    page.goto((tmp_path / "report" / "index.html").as_uri())
    page.click("#concordance >> text=Next")
    expect(page.locator("#concordance .pager")).to_contain_text("21 to 40 of 69")
    page.keyboard.press("l")
    assert page.wait_for_function("played[0]").json_value() == pytest.approx(70)
    bend = """() => {
        let most = 0;
        for (let at = 999; at < samples.length - 999; at++) {
            most = Math.max(most, Math.abs(samples[at - 1] - 2 * samples[at] + samples[at + 1]));
        }
        return most;
    }"""
    assert page.evaluate(bend) < 0.01 and page.evaluate("pitch") == pytest.approx(210, rel=0.001)


def test_the_page_says_which_tokens_have_no_room(page, desk, monkeypatch):
    monkeypatch.setattr(entries, "MAX_HOURS", 0)
    desk.show()
    expect(page.locator("main")).to_contain_text("2 tokens of the last entries cannot be played")
    expect(page.locator("#concordance h2")).to_contain_text("no room for 2 more")
    expect(page.locator("#concordance li")).to_have_count(8)
