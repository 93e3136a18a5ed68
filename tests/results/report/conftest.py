import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.helpers import write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.examples import read_examples
from torchseg.results.export.tables import write_utterances
from torchseg.results.report import write_report

# Each second begins with a token, a tone of 300 + 20 * second Hz. Cluster 0 has 5 typical and 3 borderline ones.
CLUSTERS = [0] * 10 + [1] * 3 + [2] * 2 + list(range(3, 28))
TOKENS = Segmentation.of(("007", at, at + 0.3 + 0.01 * cluster, cluster) for at, cluster in enumerate(CLUSTERS))
LISTEN = """
window.played = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when, offset, duration) {
  played.push(duration);
  const rate = this.buffer.sampleRate;
  const samples = this.buffer.getChannelData(0).subarray(offset * rate, (offset + duration) * rate);
  window.pitch = samples.filter((sample, at) => sample > 0 && samples[at - 1] <= 0).length / duration;
  window.samples = samples;
  start.call(this, when, offset, duration);
};
"""


@pytest.fixture(scope="package")
def browser():
    system = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=system)


@pytest.fixture
def page(browser):
    page, problems = browser.new_page(offline=True), []
    page.add_init_script(LISTEN)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
    yield page
    page.close()
    assert not problems


@pytest.fixture
def desk(page, tmp_path):
    time = np.arange(8000) / 8000
    tones = [np.sin(2 * np.pi * (300 + 20 * at) * time) * (time < end - at) / (1 + at) for _, at, end, _ in TOKENS]
    corpus = Corpus.find(write_audio(tmp_path / "audio" / "007.wav", np.concatenate(tones), 8000).parent)
    TOKENS.write(tmp_path / "segments.tsv")
    write_utterances(tmp_path / "utterances.tsv", corpus)

    def show(tokens=TOKENS, **options):
        write_report(tmp_path / "report", corpus, tokens, {}, {}, None, nearest={0: [2, 1]}, **options)
        page.goto((tmp_path / "report" / "index.html").as_uri())
        page.wait_for_selector(".chosen")

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    def name(text, key="Enter"):
        press(key, "Delete")
        page.keyboard.insert_text(text)
        press("Enter")

    def hear(key):
        """The pitch and the duration of what a key plays."""
        page.evaluate("played.length = 0")
        press(key)
        return tuple(page.wait_for_function("played[0] && [pitch, played[0]]").json_value())

    def saved():
        with page.expect_download() as download:
            press("s")
        download.value.save_as(tmp_path / download.value.suggested_filename)
        return read_examples(tmp_path / "names.tsv", None, corpus.utterances)

    def save():
        """The words and the wrong tokens, by their second."""
        found = saved()
        return tuple({round(own.start): own.cluster for own in part} for part in (found.words, found.wrong))

    return SimpleNamespace(show=show, press=press, name=name, hear=hear, save=save, saved=saved)
