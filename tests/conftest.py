import os
import shutil
from types import SimpleNamespace

import pytest
import torch

from tests.helpers import TINY, cli
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, words_of_corpus
from torchseg.features import MFCC, Normalisation, SpeechDetector
from torchseg.features.frontend import analyse
from torchseg.runner.settings.recipe import DEMO_FOLDER


def pytest_configure():
    """One thread, here and in workers and child processes: they run side by side, and sums depend on the count."""
    os.environ |= {"OMP_NUM_THREADS": "1", "HF_HUB_OFFLINE": "1"}
    torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    os.environ["TORCHSEG_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """Five utterances of each of three demo voices, as `audio/` and `words.wrd`."""
    root, stems = tmp_path_factory.mktemp("tiny"), set()
    for speaker in sorted((DEMO_FOLDER / "audio").iterdir())[::2]:
        (root / "audio" / speaker.name).mkdir(parents=True)
        for path in sorted(speaker.iterdir())[:5]:
            shutil.copy(path, root / "audio" / speaker.name)
            stems.add(path.stem)
    lines = (DEMO_FOLDER / "words.wrd").read_text().splitlines(keepends=True)
    (root / "words.wrd").write_text("".join(line for line in lines if line.split()[0] in stems))
    return root


@pytest.fixture(scope="session")
def flags(tiny):
    """For a quick run of the paper's model."""
    return [*TINY, "--data.path", tiny / "audio"]


@pytest.fixture(scope="session")
def run(tiny, flags, tmp_path_factory):
    """A finished run with alignments. Tests must not change it."""
    out = tmp_path_factory.mktemp("runs") / "first"
    cli("train", *flags, "--data.alignments", tiny / "words.wrd", "--out", out)
    return out


def as_frames(root):
    corpus = Corpus.find(root / "audio")
    raw = analyse(corpus, MFCC(), SpeechDetector(), corpus.sample_rate)[0]
    words = words_of_corpus(read_alignments(root / "words.wrd"), corpus, "demo")
    return SimpleNamespace(corpus=corpus, raw=raw, speech=Normalisation(warp=True).fit(raw), words=words)


@pytest.fixture(scope="session")
def demo():
    """The whole demo corpus as frames, and its true words."""
    return as_frames(DEMO_FOLDER)


@pytest.fixture(scope="session")
def small(tiny):
    """Likewise for `tiny`."""
    return as_frames(tiny)
