import json
import shutil

import numpy as np
import pytest
import textgrid
from speach import elan

import torchseg
from tests.helpers import cli, events, refusal
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.posterior import Boundaries
from torchseg.sampler import GibbsSampler


def inner_cuts(tokens):
    return set(zip(tokens.utterance, tokens.start, strict=True)) & set(zip(tokens.utterance, tokens.end, strict=True))


def test_boundaries_are_the_candidates_inside_speech_and_match_the_samples(run):
    model = torchseg.load(run)
    assert (run / "boundaries.tsv").read_text().startswith("utterance\ttime\tprobability\n")
    listed, spoken = {own[:2]: own.probability for own in model.boundaries}, model.segmentation.by_utterance()
    assert len(listed) == len(model.boundaries) > 3 * len(model.segmentation)
    assert inner_cuts(model.segmentation) <= set(listed)
    assert all(
        any(own.start < time < own.end for own in spoken[name])
        for name, time in set(listed) - inner_cuts(model.segmentation)
    )
    assert [len(chain) for chain in model.samples] == [1, 1]
    best = model.samples[model.metrics["rounds"][-1]["best_chain"]][-1]
    assert sorted(own[:3] for own in best) == sorted(own[:3] for own in model.segmentation)
    drawn = [inner_cuts(sample) for chain in model.samples for sample in chain]
    frequencies = [np.mean([place in own for own in drawn]) for place in listed]
    assert np.corrcoef(frequencies, list(listed.values()))[0, 1] > 0.9
    assert sum(listed.values()) == pytest.approx(sum(frequencies), rel=0.03)


def test_the_chains_agreement_is_logged_and_a_stuck_chain_is_named(flags, tmp_path, monkeypatch):
    sweep, chains = GibbsSampler.sweep, []

    def with_the_second_chain_stuck(self, chain):
        chains.extend([chain] * all(chain is not own for own in chains))
        if chain.sweep and len(chains) > 1 and chain is chains[1]:
            chain.sweep += 1
        else:
            sweep(self, chain)

    monkeypatch.setattr(GibbsSampler, "sweep", with_the_second_chain_stuck)
    said = cli("train", *flags, "--rounds=1", "--chains=3", "--sampler.sweeps=12", "--out", tmp_path).err
    assert "the chains agree on" in said and "split R-hat" in said
    assert said.count("is stuck") == 1 and "Round 1: chain 1 is stuck" in said
    figures, logged = (
        torchseg.load(tmp_path).metrics["rounds"][0]["agreement"],
        events(tmp_path / "tensorboard" / "agreement"),
    )
    assert figures["stuck"] == [1] and figures["r_hat"] > 2 and 0 < figures["cuts"] < 100
    for name in ("r_hat", "cuts", "clusters"):
        assert logged.Scalars(f"agreement/{name}")[0].value == pytest.approx(figures[name])
    assert b"chain 1 is stuck" in logged.Tensors("agreement/stuck/text_summary")[0].tensor_proto.string_val[0]


def test_exports_show_the_probabilities_and_are_still_read_as_words(run, tmp_path):
    model = torchseg.load(run)
    shown = model.boundaries.worth_showing(model.segmentation)
    expected = [(time, f"{chance:.2f}") for name, time, chance in shown if name == shown.utterance[0]]
    for kind in ("textgrid", "elan"):
        cli("export", run, "--format", kind, "--probabilities", "--out", tmp_path / kind)
        assert len(read_alignments(tmp_path / kind)) == len(model.segmentation)
    grid = textgrid.TextGrid.fromFile(str(tmp_path / "textgrid" / f"{shown.utterance[0]}.TextGrid"))
    assert [(point.time, point.mark) for point in grid.getFirst("boundary probability")] == expected
    tier = elan.read_eaf(tmp_path / "elan" / f"{shown.utterance[0]}.eaf")["boundary probability"]
    assert [(round((own.from_ts.sec + own.to_ts.sec) / 2, 3), own.text) for own in tier] == expected
    assert "only for" in refusal("export", run, "--format=csv", "--probabilities", "--out", tmp_path)


def test_a_missing_or_damaged_table_is_named(run, tmp_path):
    table = shutil.copytree(run, tmp_path / "run") / "boundaries.tsv"
    table.write_text("utterance;time;probability\na;0,5;0,25\n")
    assert list(Boundaries.read(table)) == [("a", 0.5, 0.25)]
    for content, message in (
        ("utterance\ttime\tprobability\na\t1\t7\n", "line 2: '7' is no"),
        (None, "has no boundaries"),
    ):
        table.write_text(content) if content else table.unlink()
        assert message in refusal("export", table.parent, "--format=elan", "--probabilities", "--out", tmp_path / "out")


def test_two_runs_are_compared(run, flags, tiny, tmp_path):
    cli("train", *flags, "--embedder=Downsample", "--lexicon.variance=0.03", "--rounds=1", "--out", tmp_path / "other")
    found = json.loads(cli("compare", run, tmp_path / "other", "--json").out)
    assert found["settings"]["embedder"] == ["embedders.Eigenmap", "embedders.Downsample"]
    assert set(found["settings"]) == {"embedder", "embedder.dim", "lexicon.variance", "rounds", "data.alignments"}
    assert found["scores"]["wer"] == [torchseg.load(run).metrics["wer"], None]
    assert found["agreement"]["utterances"] == 15 and 0 < found["agreement"]["clusters"] < 100
    lines = [line.split() for line in cli("compare", run, tmp_path / "other").out.splitlines()]
    assert ["rounds", "2", "1"] in lines and ["cuts", str(found["agreement"]["cuts"]), "(boundary", "F)"] in lines

    same = cli("compare", run, run).out
    assert "No settings differ" in same and same.count("100.0  (") == 2
    cli("segment", run, min((tiny / "audio").iterdir()), "--out", tmp_path / "new")
    assert "share 0 by name" in cli("compare", run, tmp_path / "new").out
    assert "no segments.tsv" in refusal("compare", run, tmp_path)
