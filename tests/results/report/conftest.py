import shutil

import pytest
from playwright.sync_api import sync_playwright

LISTEN = """
window.played = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when, offset, duration) {
  played.push(duration);
  const rate = this.buffer.sampleRate;
  const samples = this.buffer.getChannelData(0).subarray(offset * rate, (offset + duration) * rate);
  window.pitch = samples.filter((sample, at) => sample > 0 && samples[at - 1] <= 0).length / duration;
  start.call(this, when, offset, duration);
};
"""


@pytest.fixture(scope="module")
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
