import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.helpers import planted, write_audio
from torchseg import Segmentation
from torchseg._support.table import read_table
from torchseg.corpus import Corpus
from torchseg.results.confidence import Confidence
from torchseg.results.metrics import Scorer
from torchseg.results.report import listed_clusters, write_report
from torchseg.results.report.nearest import nearest_clusters


def heard(page, button):
    """The duration of what a click plays."""
    page.evaluate("played.length = 0")
    button.click()
    return page.wait_for_function("played[0]").json_value()


def named_duration(button):
    start, _, end, _ = button.get_attribute("title").split()[-4:]
    return pytest.approx(float(end) - float(start), abs=0.012)


def test_a_moved_report_shows_and_plays_everything(page, run, tmp_path):
    page.goto((shutil.copytree(run / "report", tmp_path / "moved") / "index.html").as_uri())
    clusters, rows = Segmentation.read(run / "segments.tsv").by_cluster(), read_table(run / "lexicon.tsv", ["cluster"])
    ranked = [int(row["cluster"]) for _, row in sorted(rows, key=lambda row: -float(row[1]["confidence"]))]
    expect(page.locator(".clusters .id")).to_have_text(list(map(str, ranked)))
    expect(page.locator(".clusters .count")).to_have_text([str(len(clusters[cluster])) for cluster in ranked])
    assert ranked != sorted(ranked)
    expect(page.locator("#trust")).to_contain_text("% of the speech is in")
    for column in (5, 6):  # typical and borderline
        button = page.locator(f".clusters td:nth-child({column}) button").first
        assert heard(page, button) == named_duration(button)

    page.click("text=Utterances >> nth=-1")
    button = page.locator(".track button").nth(1)
    assert heard(page, button) == named_duration(button)
    assert page.locator(".track img").first.evaluate("image => image.naturalWidth") > 100
    expect(bar := page.locator(".track .chance").first).to_be_hidden()
    page.check(".chances input")
    height = page.locator(".track img").first.bounding_box()["height"] * int(
        bar.get_attribute("title").split()[-1][:-1]
    )
    assert bar.bounding_box()["height"] == pytest.approx(height / 100, abs=1)
    page.click("text=Annealing")
    expect(page.locator("polyline")).to_have_count(6 * 2 * 2)  # measures, rounds, chains
    page.click("text=Mapping")
    expect(page.locator(".matrix")).to_contain_text("seven")


def test_names_and_labels_stay_text(page, tmp_path):
    name, label = "<img src=x onerror=alert(1)>/a&amp;b '\"", "</script><b>bold</b>"
    write_audio(tmp_path / "audio" / f"{name}.wav")
    tokens, words = (Segmentation.of([(name, 0.3, 0.7, cluster)]) for cluster in (0, label))
    write_report(
        tmp_path / "<i>run" / "report",
        Corpus.find(tmp_path / "audio"),
        tokens,
        {},
        {},
        Scorer(words).mapping_matrix(tokens),
    )
    for section, text in [("lexicon", name.split("/")[0]), ("utterances", name), ("mapping", label)]:
        page.goto(f"{(tmp_path / '<i>run' / 'report' / 'index.html').as_uri()}#{section}")
        expect(page.locator("main")).to_contain_text(text)
        assert page.locator("b, i, img[src=x]").count() == 0


def test_labels_are_whole_and_apart(page, tmp_path):
    write_audio(tmp_path / "audio" / "a.wav")
    tokens = Segmentation.of(("a", n / 10, (n + 1) / 10, n) for n in range(10))
    stages = ["boundary learning", *(f"round {n}" for n in range(1, 8)), "refinement 1", "naming"]
    curves = {stage: [[{"tokens": 1_234_567 - n}]] for n, stage in enumerate(stages)}
    names = {n: "kikinkunapakmi"[: 4 + n] for n in range(10)}
    write_report(tmp_path / "report", Corpus.find(tmp_path / "audio"), tokens, curves, {}, None, names=names)

    def boxes(selector):
        page.wait_for_selector(selector)
        found = page.locator(selector).evaluate_all("all => all.map(own => own.getBoundingClientRect().toJSON())")
        return np.array([[box[side] for side in ("left", "top", "right", "bottom")] for box in found])

    def within(inner, outer):
        return (inner[:, :2] > outer[:, :2] - 0.6).all() and (inner[:, 2:] < outer[:, 2:] + 0.6).all()

    page.goto(f"{(tmp_path / 'report' / 'index.html').as_uri()}#utterances")
    labels = boxes(".track .chip")
    shared = np.minimum(labels[:, None, 2:], labels[:, 2:]) - np.maximum(labels[:, None, :2], labels[:, :2])
    assert ((shared > 1).all(2) == np.eye(10)).all() and within(labels, boxes(".excerpt"))
    assert page.locator(".track .chip").evaluate_all("all => all.every(own => own.scrollWidth <= own.clientWidth)")
    page.click("text=Annealing")
    expect(page.locator(".stage")).to_have_text(stages)
    assert within(boxes("svg text"), boxes("svg"))
    # Slanted labels are apart if each begins a line's height below the one before it, along its own axes.
    offsets = """all => all.slice(1).map((own, n) => {
        const corner = new DOMPoint(own.getBBox().x, own.getBBox().y).matrixTransform(own.getCTM());
        const before = all[n].getBBox();
        return corner.matrixTransform(all[n].getCTM().inverse()).y - before.y - before.height;
    })"""
    assert min(page.locator(".stage").evaluate_all(offsets)) > 0


def test_5000_clusters_are_paged_and_load_sound_on_demand(page, tmp_path):
    write_audio(tmp_path / "audio" / "a.wav", np.random.default_rng(0).normal(0, 0.1, 8000 * 101), 8000)
    tokens = Segmentation.of(("a", n * 0.02, n * 0.02 + 0.05, n) for n in range(5000))
    write_report(tmp_path / "report", Corpus.find(tmp_path / "audio"), tokens, {}, {}, None, nearest={4321: [49]})
    page.goto((tmp_path / "report" / "index.html").as_uri())
    page.fill("#filter", "4321")
    page.press("#filter", "Enter")
    expect(page.locator(".chosen .id")).to_have_text("4321")
    assert heard(page, page.locator(".chosen .token")) == pytest.approx(0.05, abs=0.002)
    for key, entry in [("Shift+1", "49"), ("ArrowDown", "50"), ("PageDown", "100"), ("b", "4321")]:
        page.keyboard.press(key)
        expect(page.locator(".chosen .id")).to_have_text(entry)
    assert page.locator("*").count() < 2000 and page.locator("script[src^='sound/']").count() == 1
    assert len(list((tmp_path / "report" / "sound").glob("speech-*"))) > 1
    expect(page.locator("#mapping-link")).to_be_hidden()


def test_a_named_entry_is_listed_even_with_one_token():
    tokens, confidence = Segmentation.of(("a", n, n + 1, n) for n in range(400)), np.zeros(400)
    assert listed_clusters(tokens, confidence, {350: "rare"}) == [*range(300), 350]
    assert listed_clusters(tokens, confidence, {}, suggested={360}) == [*range(300), 360]


def test_nearest_entries_are_of_the_same_word():
    speech, words = planted()
    halves = replace(words, cluster=words.cluster + 12 * (np.arange(len(words)) % 2))
    found = nearest_clusters(speech, halves, among := list(range(23, 0, -1)), Confidence().slices)
    assert all(found[own][0] == (own + 12) % 24 for own in among if own != 12)
    assert all(len(others) == 3 and not {0, own} & set(others) for own, others in found.items())
    assert nearest_clusters(speech, halves, [3], Confidence().slices) == {3: []}
