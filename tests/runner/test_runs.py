import json
import shutil

import numpy as np
import pytest
import torch
import yaml

import torchseg
from tests.helpers import CPU, QUICK_AUTO, ROOT, SWEEPS, cli, events, needs_cuda, segments
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.runner.settings.presets import preset_names


def test_the_run_folder(run, tiny):
    metrics, tokens = json.loads((run / "metrics.json").read_text()), torchseg.Segmentation.read(run / "segments.tsv")
    assert segments(run).startswith("utterance\tstart\tend\tcluster\n")
    assert list(tokens.by_cluster()) == list(range(metrics["clusters"]))
    scored = json.loads(cli("evaluate", run / "segments.tsv", "--alignments", tiny / "words.wrd", "--json").out)
    assert scored == {name: round(metrics[name], 1) for name in scored}
    assert metrics["purity"] > 60 and metrics["lexicon_f"] > 30

    chains = metrics["rounds"][-1]["chains"]
    assert metrics["wer"] == max(chains, key=lambda chain: chain["log_probability"])["wer"]
    assert chains[0]["log_probability"] != chains[1]["log_probability"]
    assert metrics["rounds"][-1]["std"]["wer"] == pytest.approx(np.std([chain["wer"] for chain in chains], ddof=1))
    assert yaml.safe_load((run / "config.yaml").read_text())["embedder"]["init_args"]["dim"] == 11
    assert {torch.load(path, weights_only=True)["format_version"] for path in run.rglob("*.pt")} == {3}


def test_silence_gets_no_segments(run, tiny):
    words = read_alignments(tiny / "words.wrd").by_utterance()
    for name, own in torchseg.Segmentation.read(run / "segments.tsv").by_utterance().items():
        true = words[name.split("/")[1]]
        assert own[0].start > true[0].start - 0.06 and own[-1].end < true[-1].end + 0.06


def test_tensorboard(run):
    model = "inverse_temperature", "log_probability", "tokens", "clusters", "clusters_covering_90", "boundaries_changed"
    for chain in (events(run / "tensorboard" / f"chain-{number}") for number in range(2)):
        for tag in [*(f"model/{name}" for name in model), "scores/wer", "scores/purity", "scores/boundary_f"]:
            assert [point.step for point in chain.Scalars(tag)] == list(range(1, 13))
        assert [point.value > 0 for point in chain.Scalars("model/boundaries_changed")[:3]] == [False, False, True]
    lexicon = events(run / "tensorboard" / "lexicon")
    assert [item.step for item in lexicon.Images("mapping_matrix")] == [6, 12] and lexicon.Audio("largest_clusters/0")


def test_one_seed_gives_one_result_with_or_without_alignments(run, flags, tmp_path):
    cli("train", *flags, "--out", tmp_path / "blind", "--hardware.cache", tmp_path / "cache")
    cli("train", *flags, "--out", tmp_path / "other", "--seed", 1)
    assert segments(tmp_path / "blind") == segments(run) != segments(tmp_path / "other")
    assert "wer" not in json.loads((tmp_path / "blind" / "metrics.json").read_text())


def test_the_resolved_config_repeats_the_run(run, tmp_path):
    cli("train", "--config", run / "config.yaml", "--out", tmp_path / "again")
    assert segments(tmp_path / "again") == segments(run)


def test_a_collapsed_round_is_reported(flags, tmp_path, monkeypatch):
    monkeypatch.setattr("torchseg.stages.rounds.loop.has_collapsed", lambda explained, _: len(explained) == 2)
    assert "Round 2 collapsed" in cli("train", *flags, "--out", tmp_path).err
    assert [stage["collapsed"] for stage in torchseg.load(tmp_path).metrics["rounds"]] == [False, True]


@pytest.mark.parametrize("preset", sorted(set(preset_names()) - {"demo", "whisper"}))  # the second would download
def test_every_preset_trains_and_applies_after_a_move(preset, tiny, tmp_path):
    smaller = {
        "paper": ["--embedder.references=200", "--embedder.neighbours=10"],
        "auto": QUICK_AUTO[1:],
        "neural": ["--training.steps=20"],
    }.get(preset.split("-")[0], [])
    audio = shutil.copytree(tiny / "audio", tmp_path / "audio")
    cli(
        "train",
        "--config",
        ROOT / "configs" / f"{preset}.yaml",
        "--data.path",
        audio,
        *CPU,
        *SWEEPS,
        "--chains=1",
        *smaller,
        "--out",
        tmp_path / "run",
    )
    shutil.rmtree(audio)
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    cli("segment", moved, tiny / "audio", "--out", tmp_path / "new")
    agreement = torchseg.results.metrics.Scorer(torchseg.Segmentation.read(moved / "segments.tsv"))
    trained, applied = (torchseg.Segmentation.read(folder / "segments.tsv") for folder in (moved, tmp_path / "new"))
    matrix, old, new = agreement.mapping_matrix(applied, 1000)
    assert (
        sum(matrix[old.index(cluster), column] for column, cluster in enumerate(new) if cluster in old)
        > 0.6 * (trained.end - trained.start).sum()
    )


@pytest.mark.parametrize(
    "options",
    [
        [
            "--sampler",
            "BigramSampler",
            "--lexicon",
            "InfiniteGMM",
            "--initialisation.discovery",
            "torchseg.sampler.discovery.TermDiscovery",
        ],
        ["--lexicon", "KMeans", "--sampler.viterbi=true"],
        ["--length_weight=1"],
        ["--rounds=0", "--lexicon.max_clusters=12", "--refinement", "HMMRefinement", "--refinement.moves=false"],
    ],
)
def test_other_parts_train_and_apply(options, flags, tiny, tmp_path):
    cli("train", *flags, "--rounds=1", *options, "--out", tmp_path)
    scorer = torchseg.results.metrics.Scorer(torchseg.load(tmp_path).segmentation)
    assert scorer(torchseg.load(tmp_path).segment(tiny / "audio"))["lexicon_f"] > 60


@needs_cuda
def test_a_run_on_cuda(flags, tiny, tmp_path):
    cli("train", *flags, "--hardware.accelerator=cuda", "--data.alignments", tiny / "words.wrd", "--out", tmp_path)
    metrics = torchseg.load(tmp_path).metrics
    assert metrics["purity"] > 60 and metrics["lexicon_f"] > 30
