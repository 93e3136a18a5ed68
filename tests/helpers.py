import io
import itertools
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from torchseg import Segmentation
from torchseg.cli import main
from torchseg.features import Speech
from torchseg.spans import Spans

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the benchmark corpora are not here")
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
CPU = ["--hardware.accelerator", "cpu"]
SWEEPS = ["--sampler.warmup_sweeps", "2", "--sampler.sweeps", "4"]
TINY = ["--config", "demo", "--embedder.references", "150", "--rounds=2", "--refinement=null", *SWEEPS, *CPU]
_BRIEF = ["learned_frames.rounds=2", "learned_frames.steps=40", "boundary_learning.steps=40", "supervision.steps=60"]
_BRIEF += ["rounds=2", "sampler.sweeps=5", "training.steps=10", "boundaries.steps=40", "frequent_words.chains=1"]
QUICK_AUTO = ["--config=auto", *(f"--set={setting}" for setting in _BRIEF), *CPU]


def cli(*arguments, status=0):
    """Run the command line in this process, and check its exit status."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code or 0
    assert code == status, err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def refusal(*arguments):
    """The one line with which a command fails."""
    lines = cli(*arguments, status=1).err.splitlines()
    assert [line for line in lines if line.startswith("torchseg: ")] == lines[-1:]
    assert not any("Traceback" in line for line in lines)
    return lines[-1]


@contextmanager
def threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def segments(run):
    return (run / "segments.tsv").read_text()


def speech_of(lengths, features=3, frame_rate=100.0, frames=None):
    """Random frames, with one stretch that fills each utterance."""
    spans, zeros = Spans.adjacent(np.array(lengths)), np.zeros(len(lengths), np.int64)
    if frames is None:
        frames = torch.randn(sum(lengths), features, generator=torch.Generator().manual_seed(0))
    ids = [f"u{number}" for number in range(len(lengths))]
    return Speech(frames, np.zeros(len(frames)), frame_rate, ids, zeros, 1.0 * zeros, spans, spans)


def sentences_of(words):
    """Each utterance's words as one text."""
    spoken = words.by_utterance().items()
    return Segmentation.of((name, own[0].start, own[-1].end, " ".join(w.cluster for w in own)) for name, own in spoken)


def all_paths(lattice):
    """Every sequence of span numbers that tiles the first stretch, by brute force."""
    spans = list(lattice.spans(np.arange(lattice.stretches.end[0])))
    first, *inner, last = lattice.nodes[: lattice.first_node[1]].tolist()
    for count in range(len(inner) + 1):
        for cuts in itertools.combinations(inner, count):
            pieces = list(itertools.pairwise([first, *cuts, last]))
            if all(piece in spans for piece in pieces):
                yield tuple(map(spans.index, pieces))


def assert_frequencies(draws, probabilities):
    """Every outcome's count lies within four standard deviations of what is expected."""
    assert set(draws) <= set(probabilities)
    for outcome, p in probabilities.items():
        assert abs(draws.count(outcome) - p * len(draws)) <= 4 * np.sqrt(p * (1 - p) * len(draws)) + 1, outcome


def burst(rate=16000, seconds=1.0, start=0.3, end=0.7, seed=0):
    """A chord between two times, over faint noise."""
    time = np.arange(round(seconds * rate)) / rate
    chord = sum(np.sin(2 * np.pi * hertz * time) for hertz in (310, 870, 2230)) / 6
    return chord * ((time >= start) & (time < end)) + np.random.default_rng(seed).normal(0, 1e-3, len(time))


def write_audio(path, samples=None, rate=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, burst(rate) if samples is None else samples, rate, **options)
    return path


def planted(tokens=600, types=12, noise=0.3, seed=0):
    """Speech at 50 frames a second, and its words. They share their sounds, so that change alone does not find them."""
    random = np.random.default_rng(seed)
    sounds = random.standard_normal((10, 12))
    spellings = [random.permutation(10)[: random.integers(3, 7)] for _ in range(types)]
    labels = random.integers(types, size=tokens)
    words = [np.repeat(sounds[spellings[label]], 3, axis=0) for label in labels]
    frames, spans = np.concatenate(words), Spans.adjacent(np.array([len(word) for word in words]))
    frames = torch.tensor(frames + noise * random.standard_normal(frames.shape), dtype=torch.float32)
    speech = speech_of(spans.lengths.reshape(-1, 10).sum(1).tolist(), frame_rate=50.0, frames=frames)
    return speech, speech.segmentation(spans, labels)
