import json
import re
import sys

import pytest
import torch

import torchseg
from tests.helpers import ROOT, cli, events, refusal, segments


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """The example in the docs, as a module in the current folder."""
    (source,) = re.findall(r"```python\n(.*?)\n```", (ROOT / "docs" / "refinements.md").read_text(), re.DOTALL)
    assert len([line for line in source.splitlines() if line]) < 10
    (tmp_path / "mine.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("mine", None)


def durations(folder):
    tokens = torchseg.Segmentation.read(f"{folder}/segments.tsv")
    return tokens.end - tokens.start


def test_a_users_refinement_is_trained_checkpointed_shown_and_applied(mine, run, flags, tiny, tmp_path, monkeypatch):
    own = [*flags, "--refinement", "mine.MyStep", "--out", "run", "--resume"]
    cli("train", *own)
    shortest = float(torch.load("run/checkpoints/refinement/state-step-0.pt")["state"]["shortest"])
    assert durations(run).min() < shortest <= durations("run").min()
    assert [(point.step, point.value) for point in events("run/tensorboard/refinement").Scalars("model/tokens")] == [
        (13, len(durations("run")))
    ]
    tokens = torchseg.Segmentation.read("run/segments.tsv")
    assert list(tokens.by_cluster()) == list(range(len(set(tokens.cluster))))

    assert "mine.MyStep" in refusal("segment", "run", tiny / "audio", "--out", "new")
    cli("segment", "run", tiny / "audio", "--out", "new", "--trust")
    cli("segment", run, tiny / "audio", "--out", "plain")
    assert len(durations("new")) == (durations("plain") >= shortest).sum() < len(durations("plain"))

    before = segments(tmp_path / "run")
    (tmp_path / "run" / "model.pt").unlink()
    monkeypatch.setattr("mine.MyStep.fit", None)
    cli("train", *own)
    assert segments(tmp_path / "run") == before


def test_a_list_of_refinements(mine, flags, tiny, tmp_path):
    own = [*flags, "--refinement=HMMRefinement", "--refinement.cycles=1", "--refinement+=mine.MyStep", "--out=run"]
    cli("train", *own)
    stages = json.loads((tmp_path / "run" / "metrics.json").read_text())["rounds"]
    assert [stage["name"] for stage in stages] == ["round 1", "round 2", "refinement 1", "refinement 2"]
    assert stages[3]["mean"]["tokens"] < stages[2]["mean"]["tokens"]
    model = torchseg.load("run", trust=True)
    assert torchseg.results.metrics.Scorer(model.segmentation)(model.segment(tiny / "audio"))["wer"] < 25
    assert "refinement.length was 2" in refusal("train", *own, "--refinement+=mine.MyStep", "--resume")
