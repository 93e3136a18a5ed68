import re
from itertools import chain, repeat
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers import cli, refusal
from torchseg import Refinement
from torchseg.embedders import Eigenmap
from torchseg.runner.context import RunContext
from torchseg.runner.forecast import announce
from torchseg.runner.settings.parsing import parse
from torchseg.spans import Spans


@pytest.fixture
def own(flags, tmp_path):
    return ["train", *flags, "--out", tmp_path / "run", "--hardware.cache", tmp_path / "cache"]


@pytest.fixture
def costs(monkeypatch):
    """Every cost that a run checks."""
    seen, real = [], RunContext.forecast
    monkeypatch.setattr(RunContext, "forecast", lambda *given: (seen.append(given[-1]), real(*given)))
    return seen


def test_each_round_is_costed_once_before_it_is_fitted(own, costs, tmp_path):
    said = re.findall(r"Round \d of \d(?=: [\d,]+ spans; expect)|Round \d: fitting", cli(*own).err)
    assert said == ["Round 1 of 2", "Round 1: fitting", "Round 2 of 2", "Round 2: fitting"]
    assert {path.stat().st_size for path in tmp_path.rglob("vectors")} == {costs[0].disk}


def test_the_other_stages_are_costed_first(own):
    said = cli(*own, "--rounds=1").err
    assert 0 < said.index("Besides the rounds, expect") < said.index("Round 1 of 1") and "may be killed" not in said


@pytest.mark.parametrize("preset", ["auto", "small-vocab", "large-vocab"])
def test_a_long_corpus_is_costed_by_stage_and_a_lack_of_memory_is_named(preset, caplog, monkeypatch):
    stages = parse(["--config", preset, "--data.path=unused"]).recipe.stages()
    speech = SimpleNamespace(stretches=Spans.adjacent(np.array([1000 * 3600])), frame_rate=1, cepstral=True)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=8e9))
    monkeypatch.setattr("torchseg.runner.forecast._USUAL_SECONDS", 1e-4)  # so that every stage is named on any machine
    with caplog.at_level("INFO", "torchseg"):
        announce(stages | {"user's step": Refinement()}, speech)
    assert "Besides the rounds, user's step, expect" in caplog.text and "may be killed" in caplog.text
    assert all(re.search(rf"{name} \d", caplog.text) for name in set(stages) - {"rounds", "syllables"})


def test_the_forecast_follows_the_timed_sample(caplog, monkeypatch):
    speech = SimpleNamespace(stretches=Spans.adjacent(np.array([1000 * 3600])), frame_rate=1, cepstral=True)
    for seconds in (1, 3):
        monkeypatch.setattr("torchseg.runner.forecast._sample_seconds", lambda seconds=seconds: seconds)
        with caplog.at_level("INFO", "torchseg"):
            announce({}, speech)
    quick, slow = map(int, re.findall(r"about (\d+) min", caplog.text))
    assert slow == pytest.approx(3 * quick, abs=2)


def test_another_embedder_is_costed_before_it_embeds(own, costs, tmp_path):
    assert "Round 1 of 1: " in cli(*own, "--embedder=Downsample", "--rounds=1").err
    assert [cost.disk for cost in costs] == [next(tmp_path.rglob("vectors")).stat().st_size]


def test_cached_embeddings_need_no_disk(own, costs, tmp_path):
    cli(*own, "--rounds=1")
    cli(*own, "--rounds=1", "--out", tmp_path / "again")
    assert costs[0].disk > 0 and costs[-1].disk == 0


@pytest.mark.parametrize(
    ("probe", "rooms", "message"),
    [
        ("shutil.disk_usage", [1000], "the features need"),
        ("shutil.disk_usage", [1e9, 1000], "the embeddings need"),
        ("psutil.virtual_memory", [5e6], "a round would need"),
    ],
)
def test_what_cannot_fit_is_refused_before_fitting(probe, rooms, message, own, tmp_path, monkeypatch):
    answers = (SimpleNamespace(free=room, available=room) for room in chain(rooms, repeat(rooms[-1])))
    monkeypatch.setattr(probe, lambda *_: next(answers))
    monkeypatch.setattr(Eigenmap, "solve", None)
    assert message in refusal(*own)
    assert not list(tmp_path.rglob("vectors"))
