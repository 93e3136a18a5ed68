"""Where tensors are placed, on a fake CUDA and a fake MPS device. These tests say nothing of real ones' speed."""

import shutil
from collections import defaultdict
from copy import deepcopy

import numpy as np
import pytest
import torch

import torchseg
from tests.fake_device import fake_device
from tests.features.test_external import SMALL, random_model
from tests.features.test_pretrained import save_model, save_whisper
from tests.helpers import QUICK_AUTO, cli, threads
from torchseg._support.neighbours.lists import Lists
from torchseg.corpus import Corpus
from torchseg.embedders import LinearEncoder
from torchseg.features import Features, Pretrained, SelfSupervised, SpeechDetector
from torchseg.features.frontend import analyse
from torchseg.lexicon import Lexicon, NearestTokens
from torchseg.runner.settings.presets import preset_names

KINDS = pytest.mark.parametrize("kind", ["cuda", "mps"])
BRIEF = ["--chains=1", "--sampler.warmup_sweeps=1", "--sampler.sweeps=2"]
COARSE = ["--lattice.step=0.1", "--lattice.max_duration=0.5"]
FEW = ["--embedder.references=40", "--embedder.neighbours=5", *COARSE]
SMALLER = {
    "auto": QUICK_AUTO[1:-2],
    "demo": [*FEW, "--rounds=2"],
    "neural": ["--training.steps=3", "--rounds=2", *COARSE],
    "paper": [*FEW, "--rounds=1"],
    "paper-constrained": [*FEW, "--rounds=1"],
    "paper-exact": [*FEW, "--rounds=1"],
}


@pytest.fixture(scope="module")
def audio(tiny, tmp_path_factory):
    """Two utterances of each voice, since the torch DTW is slow on a CPU."""
    root = tmp_path_factory.mktemp("few")
    for speaker in (tiny / "audio").iterdir():
        (root / speaker.name).mkdir()
        for path in sorted(speaker.iterdir())[:2]:
            shutil.copy(path, root / speaker.name)
    return root


def test_the_fakes_refuse_what_real_devices_would():
    with fake_device("cuda"):
        there = torch.ones(2, device="cuda")
        assert (there.double() * torch.tensor(2.0))[torch.tensor([0])].is_cuda and there.cpu().is_cpu
        with pytest.raises(RuntimeError, match="on the CPU"):
            there + torch.ones(2)
        with pytest.raises(RuntimeError, match="on the CPU"):
            torch.ones(2)[there.long()]
        with pytest.raises(RuntimeError, match="on the CPU"):
            torch.nn.Linear(2, 2).to("cuda")(torch.ones(2))
        with pytest.raises(TypeError, match="NumPy"):
            np.asarray(there)
    with fake_device("mps"):
        for mistake in (lambda: torch.ones(2).to("mps").double(), lambda: torch.as_tensor(np.ones(2), device="mps")):
            with pytest.raises(TypeError, match="float64"):
                mistake()


@KINDS
@pytest.mark.parametrize("preset", [name for name in preset_names() if name != "whisper"])  # it would download
def test_every_preset_trains_and_applies(preset, kind, audio, tmp_path, monkeypatch):
    monkeypatch.setattr(Lexicon, "_total", None)  # only the uncompiled sampler calls it
    with fake_device(kind) as fake:
        cli("train", "--config", preset, "--data.path", audio, *BRIEF, *SMALLER.get(preset, []), "--out", tmp_path)
        model = torchseg.load(tmp_path)
        trained, applied = model.segmentation, model.segment(audio)
    assert fake.operations
    assert (applied.end - applied.start).sum() == pytest.approx((trained.end - trained.start).sum(), rel=0.2)


@KINDS
def test_auto_trains_and_segments_with_its_networks_and_searches_there(kind, tiny, tmp_path, monkeypatch):
    seen = defaultdict(set)

    def watch(owner, name, label, device):
        plain = getattr(owner, name)

        def watched(*arguments, **options):
            seen[label].add(device(*arguments).type)
            return plain(*arguments, **options)

        monkeypatch.setattr(owner, name, watched)

    watch(torch.nn.Linear, "forward", "layers", lambda layer, _: layer.weight.device)
    watch(LinearEncoder, "embed_spans", "embedder", lambda _, frames, spans: frames.device)
    watch(Lists, "_by_products", "search", lambda *arguments: arguments[-1])
    watch(NearestTokens, "forward", "lexicon", lambda lexicon, _: lexicon.vectors.device)
    monkeypatch.setattr("torchseg._support.neighbours.lists.compare", None)
    words = (tiny / "words.wrd").read_text().splitlines(keepends=True)
    (examples := tmp_path / "examples.wrd").write_text("".join(words[: len(words) // 2]))
    settings = "supervision.steps=3", "supervision.least_words=1", "supervision.ensemble.block=1", "rounds=1"
    settings += (
        "spelling.steps=3",
        "spelling.checking.least_words=5",
        "spelling.checking.step=2",
        "learned_frames.steps=3",
        "training.steps=3",
    )
    settings += "boundaries.steps=3", "boundary_learning.steps=3", "stretch_edges.steps=3", "stretch_edges.min_pauses=1"
    flags = *SMALLER["auto"], *(f"--set={own}" for own in (*settings, "frequent_words.minutes=0.01"))
    with fake_device(kind):
        run, data = tmp_path / "run", (f"--data.path={tiny / 'audio'}", f"--data.examples={examples}")
        said = cli("train", "--config=auto", *flags, *data, "--out", run, "--hardware.cache", tmp_path / "cache").err
        assert "letter network" in said and "examples' letters" in said and "too few pauses" not in said
        trained = {label: seen.pop(label) for label in list(seen)}
        cli("segment", run, next((tiny / "audio").iterdir()), "--out", tmp_path / "new")
    assert trained == {"layers": {kind}, "embedder": {kind}, "search": {kind}}
    assert seen == trained | {"lexicon": {kind}}


class Learned(Features):
    """A user's own, with weights."""

    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Conv1d(1, 8, 400, 160)

    def forward(self, waveform, sample_rate):
        return self.layer(waveform[None]).T


@KINDS
@pytest.mark.parametrize("family", ["whisper", "hubert", "torchaudio", "own"])
def test_features_with_weights_run_there_one_call_at_a_time(family, kind, tiny, tmp_path):
    if family == "torchaudio":
        random_model("HUBERT_BASE", tmp_path / "weights.pt")
        features = SelfSupervised("HUBERT_BASE", 2, str(tmp_path / "weights.pt"), SMALL)
    elif family == "own":
        features = Learned()
    else:
        save_whisper(tmp_path) if family == "whisper" else save_model(family, tmp_path)
        features = Pretrained(str(tmp_path), dim=None)
    corpus = Corpus.find(tiny / "audio")
    expected = analyse(corpus, deepcopy(features), SpeechDetector(), 16000)[0].frames
    with fake_device(kind) as fake, threads(4):
        frames = analyse(corpus, features.to(fake.device), SpeechDetector(), 16000)[0].frames
        assert frames.is_cpu and "conv1d" in fake.operations
    torch.testing.assert_close(frames, expected, atol=1e-3, rtol=0)
