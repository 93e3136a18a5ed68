"""Objects and audio in memory."""

import json
import sys

import numpy as np
import pytest
import soundfile
import torch
import yaml

import torchseg
from tests.helpers import QUICK_AUTO, cli, events, refusal, segments
from torchseg import TorchsegError
from torchseg.embedders import Downsample
from torchseg.features import MFCC
from torchseg.lattice import Grid
from torchseg.lexicon import BayesianGMM, DurationPrior, NearestTokens
from torchseg.runner.settings.parsing import parse
from torchseg.runner.settings.python import parse_settings
from torchseg.sampler import BigramSampler
from torchseg.stages.clustering import GraphClustering

QUICK = {"rounds": 1, "chains": 1, "refinement": None, "sampler.warmup_sweeps": 2, "sampler.sweeps": 4}
QUICK |= {"hardware.accelerator": "cpu"}
KNOBS = {"times": 5, "gain": 1.0}


class Mine(torchseg.Embedder):
    def __init__(self, hidden=32):
        super().__init__()
        self.hidden, self.map = hidden, torch.nn.LazyLinear(hidden)

    def fit(self, speech, lattice, previous):
        for value in (3, torch.tensor(2.0)):
            self.log_scalar("mine/figure", value)
        self.log_scalar("mine/late", 0.5, step=7)

    def forward(self, segments, lengths):
        times = (lengths[:, None] * torch.linspace(0.1, 0.9, 5)).long()
        return self.map(segments[torch.arange(len(segments))[:, None], times].flatten(1))


class Watch(torchseg.Callback):
    def __init__(self):
        self.stages, self.scalars = [], []

    def on_stage_end(self, stage):
        self.stages.append(stage.name)

    def on_scalar(self, *scalar):
        self.scalars.append(scalar)


class ReadsGlobal(torchseg.Embedder):
    def fit(self, speech, lattice, previous):
        self.register_buffer("gain", torch.tensor(KNOBS["gain"]))

    def forward(self, segments, lengths):
        times = (lengths[:, None] * torch.linspace(0.1, 0.9, 5) * (torch.arange(5) < KNOBS["times"])).long()
        return segments[torch.arange(len(segments))[:, None], times].flatten(1) + self.gain - 1


class FeaturesReadGlobal(MFCC):
    def forward(self, waveform, sample_rate):
        return super().forward(waveform, sample_rate)[:, : 2 * KNOBS["times"]]


@pytest.fixture(scope="module")
def mine(tiny, tmp_path_factory):
    """`auto` with objects, and with fewer steps."""
    brief = dict(flag.removeprefix("--set=").split("=") for flag in QUICK_AUTO if flag.startswith("--set="))
    given, watch = Mine(hidden=64), Watch()
    out = tmp_path_factory.mktemp("mine")
    model = torchseg.train("auto", data={"path": tiny / "audio"}, embedder=given, callbacks=[watch], set=brief, out=out)
    return model, given, watch


def audio_of(tiny):
    return {path.relative_to(tiny / "audio").with_suffix("").as_posix(): path for path in sorted(tiny.rglob("*.ogg"))}


def read(path):
    return soundfile.read(path, dtype="float32")


def test_objects_are_trained_as_copies_and_callbacks_are_called(mine):
    model, given, watch = mine
    assert type(model.embedder) is Mine and model.embedder.map.weight.shape[0] == 64
    assert isinstance(model.lexicon, NearestTokens) and torch.nn.parameter.is_lazy(given.map.weight)
    assert "round 2" in watch.stages and ("round 1", "mine/figure", 2, 2.0) in watch.scalars
    logged = events(model.folder / "tensorboard" / "own-round-2")
    assert [(own.step, own.value) for own in logged.Scalars("mine/figure")] == [(1, 3), (2, 2)]
    assert [own.step for own in logged.Scalars("mine/late")] == [7]


def test_a_run_with_an_object_opens_by_its_record_or_with_the_object(mine, tiny):
    model, path = mine[0], min(audio_of(tiny).values())
    for again in (torchseg.load(model.folder, trust=True), torchseg.load(model.folder, embedder=Mine(64))):
        assert list(again.segment(path)) == list(model.segment(path))
    with pytest.raises(TorchsegError, match="does not hold weights"):
        torchseg.load(model.folder, embedder=torchseg.embedders.LinearEncoder()).segment(path)


def test_a_waveform_gives_the_segments_and_matches_of_its_file(mine, tiny, tmp_path):
    model, (samples, rate) = mine[0], read(path := min(audio_of(tiny).values()))
    expected = [own[1:] for own in model.segment(path)]
    forms = [samples, torch.from_numpy(samples)[None].requires_grad_(), np.c_[samples, samples].astype(float)]
    assert len(expected) > 1 and all(
        [own[1:] for own in model.segment(form, sample_rate=rate)] == expected for form in forms
    )
    word = (samples[round(expected[1][0] * rate) : round(expected[1][1] * rate)] * 2**15).astype(np.int16)
    soundfile.write(query := tmp_path / "query.wav", word, rate)
    matches = model.search(query, 3)
    assert (
        model.search(word, 3, sample_rate=rate) == matches and model.search([query, (word, rate)], 3) == [matches] * 2
    )


def test_lists_and_mappings_give_the_segments_of_their_folder(run, tiny):
    model, paths = torchseg.load(run), audio_of(tiny)
    expected = list(model.segment(tiny / "audio"))
    assert (
        list(model.segment(list(paths.values())[::-1]))
        == expected
        == list(model.segment(sorted((tiny / "audio").iterdir())))
    )
    assert list(model.segment({name: read(path) for name, path in paths.items()})) == expected
    assert set(model.segment([read(path) for path in paths.values()]).utterance) == {f"{n:02}" for n in range(15)}


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (np.zeros(8000), None, "needs its sample_rate"),
        (np.zeros(8000), 16.0, "from 4000"),
        (np.zeros((5, 8000)), 8000, "give a batch as a list"),
        (np.zeros(0), 8000, r"must be \(sample,\)"),
        (np.zeros(8000, np.int64), 8000, "floats, int16 or int32"),
        (torch.full((8000,), torch.nan), 8000, "'0' holds samples that are NaN"),
        ({"../a": np.zeros(8000)}, 8000, "a name that a file could have"),
        ([0.1, 0.2], 8000, "must be a tensor or an array"),
        (["a.wav", np.zeros(8000)], 8000, "not both"),
        ("a.wav", 8000, "only for waveforms"),
        ([], None, "no audio"),
        (3, None, "not int"),
    ],
)
def test_bad_audio_is_explained(audio, rate, message, run):
    with pytest.raises(TorchsegError, match=message):
        torchseg.load(run).segment(audio, sample_rate=rate)


def test_a_corpus_in_memory_trains_as_its_files_do(tiny, tmp_path):
    waveforms, quick = {name: read(path) for name, path in audio_of(tiny).items()}, QUICK | {"embedder": Downsample()}
    torchseg.train("demo", data={"path": tiny / "audio"}, out=tmp_path / "files", **quick)
    data = {"waveforms": waveforms, "alignments": tiny / "words.wrd"}
    out = tmp_path / "memory"
    assert "wer" in torchseg.train("demo", data=data, out=out, **quick).metrics
    assert segments(out) == segments(tmp_path / "files")
    assert "already complete" in cli("train", "--config", out / "config.yaml", "--out", out, "--resume").err
    torchseg.train("demo", data=data, out=out, resume=True, **quick)
    before = (kept := out / "waveforms" / f"{min(waveforms)}.wav").read_bytes()
    waveforms[min(waveforms)][0][0] += 0.1
    with pytest.raises(TorchsegError, match="the waveforms have changed"):
        torchseg.train("demo", data=data, out=out, resume=True, **quick)
    assert kept.read_bytes() == before


def test_objects_resolve_as_the_same_parts_from_flags():
    lattice = Grid(0.1)
    lattice.step = 0.03
    objects = {"lattice": lattice, "lexicon": BayesianGMM(7), "refinement+": GraphClustering(merge=0.5)}
    objects |= {"sampler": BigramSampler(2, sweeps=3, duration_prior=DurationPrior(0.4))}
    flags = ["--lattice.min_duration=0.1", "--lattice.step=0.03", "--lexicon.max_clusters=7", "--sampler=BigramSampler"]
    flags += ["--sampler.candidates=2", "--sampler.sweeps=3", "--sampler.duration_prior=DurationPrior"]
    flags += [
        "--sampler.duration_prior.mean=0.4",
        "--refinement=[HMMRefinement, GraphClustering]",
        "--refinement.merge=0.5",
    ]
    config = parse_settings({"data.path": "x", "refinement": "HMMRefinement"} | objects)
    assert config.resolved == parse(["--data.path=x", *flags]).resolved
    assert [type(own).__name__ for own in config.recipe.refinement] == ["HMMRefinement", "GraphClustering"]
    nested = parse_settings({"data.path": "x", "sampler.duration_prior": DurationPrior(0.4)})
    assert (
        nested.resolved["sampler"]["init_args"]["duration_prior"]
        == config.resolved["sampler"]["init_args"]["duration_prior"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"embedder": torch.nn.Linear(1, 1)}, "of the class Embedder"),
        ({"lexicon": Mine()}, "of the class Lexicon"),
        ({"seed": Mine()}, "no part of the model"),
        ({"embedder": Mine(), "embedder.hidden": 3}, "pass embedder.hidden to its constructor"),
        ({"embedder": type("Local", (Mine,), {})}, r"give an object: Local\(...\)"),
        ({"data": {"path": np.zeros(9)}}, "belongs in data.waveforms"),
        ({"data": {"path": "a", "waveforms": np.zeros(9)}}, "either data.path or data.waveforms"),
    ],
)
def test_bad_objects_are_explained(settings, message):
    with pytest.raises(TorchsegError, match=message):
        torchseg.train("demo", **settings)


def test_a_run_with_a_notebooks_class_says_how_to_apply_it(tiny, tmp_path, monkeypatch):
    kind = type("Snapshots", (ReadsGlobal,), {"__module__": "__main__"})
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["__main__"], "Snapshots", kind, raising=False)
        model = torchseg.train("demo", data={"path": tiny / "audio"}, embedder=kind, out=tmp_path / "run", **QUICK)
    command = "segment", model.folder, tiny / "audio", "--out", tmp_path / "new"
    resuming = "train", "--config", model.folder / "config.yaml", "--out", model.folder, "--resume"
    for said in (refusal(*command), refusal(*command, "--trust"), refusal(*resuming)):
        assert "defined in a notebook" in said and "embedder=Snapshots(...)" in said and "my_parts.Snapshots" in said
    expected = list(model.segment(tiny / "audio"))
    assert list(torchseg.load(model.folder, embedder=kind()).segment(tiny / "audio")) == expected

    (tmp_path / "my_parts.py").write_text(
        "from tests.test_python import ReadsGlobal\nclass Snapshots(ReadsGlobal): pass\n"
    )
    (config := model.folder / "config.yaml").write_text(config.read_text().replace("__main__", "my_parts"))
    monkeypatch.syspath_prepend(tmp_path)
    cli(*command, "--trust")
    assert list(torchseg.Segmentation.read(tmp_path / "new" / "segments.tsv")) == expected


def test_parts_that_no_config_can_hold_are_given_again(tiny, tmp_path):
    class Wrapper(Mine):
        def __init__(self, network):
            super().__init__()
            self.map = network

    class Shorter(torchseg.Refinement):
        def forward(self, speech, previous):
            self.log_scalar("tokens", len(previous))
            return previous[1:]

    parts = {"embedder": Wrapper(torch.nn.Identity()), "refinement": Shorter()}
    model = torchseg.train("demo", data={"path": tiny / "audio"}, out=tmp_path, **QUICK | parts)
    assert events(tmp_path / "tensorboard" / "own-refinement").Scalars("tokens")[0].value == len(model.segmentation) + 1
    assert "Identity" in json.dumps(yaml.safe_load((tmp_path / "config.yaml").read_text())["embedder"])
    with pytest.raises(TorchsegError, match=r"defined inside a function.*refinement=Shorter"):
        torchseg.load(tmp_path, trust=True, embedder=parts["embedder"])
    path = min(audio_of(tiny).values())
    assert list(torchseg.load(tmp_path, **parts).segment(path)) == list(model.segment(path))


def test_the_cache_notices_a_global_and_is_otherwise_used(tiny, tmp_path, monkeypatch):
    def trained(name, **parts):
        own = {"data.path": tiny / "audio", "hardware.cache": tmp_path / "cache", "out": tmp_path / name}
        return segments(torchseg.train("demo", embedder=ReadsGlobal(), **own, **QUICK, **parts).folder)

    def entries(kind):
        return len(list((tmp_path / "cache").glob(f"{kind}-*/")))

    first = trained("a")
    assert trained("b") == first and entries("embeddings") == 1
    for key, value in {"times": 1, "gain": 3.0}.items():  # one is read by `forward`, and the other by `fit`
        with monkeypatch.context() as patch:
            patch.setitem(KNOBS, key, value)
            assert trained(key) != first
    assert trained("c", features=FeaturesReadGlobal()) == trained("d", features=FeaturesReadGlobal())
    assert entries("features") == 2
    monkeypatch.setitem(KNOBS, "times", 4)
    trained("e", features=FeaturesReadGlobal())
    assert entries("features") == 3


def test_embeddings_and_means_belong_to_the_segmentation(run):
    model = torchseg.load(run)
    tokens, embeddings = model.segmentation, model.embeddings
    torch.testing.assert_close(model.embed(tokens), embeddings, atol=2e-3, rtol=0)
    assert embeddings.shape == (len(tokens), 11) and len(model.means) == model.metrics["clusters"]
    torch.testing.assert_close(model.means[2], embeddings[tokens.cluster == 2].mean(0))
    assert (torch.cdist(embeddings, model.means).argmin(1).numpy() == tokens.cluster).mean() > 0.9


def test_the_gmms_density_has_the_gradient_of_its_compiled_values(run):
    model = torchseg.load(run)
    points, step = model.embeddings[:20].clone().requires_grad_(), 1e-3 * torch.eye(11)[3]
    (density := model.lexicon(points)).sum().backward()
    torch.testing.assert_close(density, model.lexicon(points.detach()), atol=1e-3, rtol=0)
    slope = (model.lexicon(points.detach() + step) - model.lexicon(points.detach() - step)) / 2e-3
    torch.testing.assert_close(points.grad[:, 3], slope, atol=0.05, rtol=0.02)


def test_a_loss_on_the_posterior_predictive_trains_the_embedder(mine):
    model = torchseg.load(mine[0].folder, trust=True)
    tokens, losses = model.segmentation, []
    optimiser = torch.optim.SGD(model.embedder.parameters(), 1e-3)
    for _ in range(5):
        optimiser.zero_grad()
        (loss := -model.lexicon(model.embed(tokens)).mean()).backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses == sorted(set(losses), reverse=True)
    torch.testing.assert_close(model.embeddings, mine[0].embeddings)  # they stay as the run left them


def test_a_scalar_must_be_a_finite_number():
    for value in (torch.zeros(2), float("nan"), "high"):
        with pytest.raises(TorchsegError, match=r"Mine.log_scalar\('x'\) takes one finite number"):
            Mine().log_scalar("x", value)
