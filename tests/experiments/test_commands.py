import json

import pytest

from tests.helpers import QUICK_AUTO, cli, events, refusal
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.experiments import paper


def test_a_sweep_shares_embeddings_and_resumes(flags, tiny, tmp_path):
    own = [
        *flags,
        "--rounds=1",
        "--data.alignments",
        tiny / "words.wrd",
        "--hardware.cache",
        tmp_path / "cache",
        "--out",
        tmp_path / "sweep",
    ]
    assert (
        "variance must be" in refusal("sweep", *own, "--vary", "lexicon.variance=0.01,-1")
        and not (tmp_path / "sweep").exists()
    )
    own += ["--vary", "lexicon.variance=0.01,0.04", "--vary", "lexicon.max_clusters=3,30"]
    table = cli("sweep", *own).out
    header, *rows = (line.split("\t") for line in table.splitlines())
    assert header[:3] == ["lexicon.variance", "lexicon.max_clusters", "wer"] and len(rows) == 4
    assert float(rows[0][header.index("lexicon_f")]) < float(rows[1][header.index("lexicon_f")])
    assert len(list((tmp_path / "cache").glob("embeddings-*/vectors"))) == 1
    logged = events(tmp_path / "sweep" / "hparams" / rows[0][-1])
    assert logged.PluginTagToContent("hparams") and logged.Scalars("wer")[0].value == pytest.approx(float(rows[0][2]))
    again = cli("sweep", *own)
    assert (
        again.err.count("already complete") == 4
        and again.out == table == (tmp_path / "sweep" / "sweep.tsv").read_text()
    )


def test_a_sweep_reaches_one_setting_of_a_stage_in_a_list(tiny, tmp_path):
    own = "--data.path", tiny / "audio", "--refinement=null", "--rounds=1", "--out", tmp_path
    quick = [flag for flag in QUICK_AUTO if "frequent_words" not in flag and flag != "--set=rounds=2"]
    table = cli("sweep", *quick, "--vary", "boundary_learning.rounds=1,3", *own).out
    assert [line.split("\t")[0] for line in table.splitlines()] == ["boundary_learning.rounds", "1", "3"]
    for rounds in (1, 3):
        curves = tmp_path / f"rounds={rounds}" / "tensorboard" / "boundary-learning"
        assert len(events(curves).Scalars("model/tokens")) == rounds


def test_same_different_tells_a_good_embedder_from_a_poor_one():
    good, poor = (
        json.loads(cli("same-different", "--config=demo", "--embedder=Downsample", "--embedder.dim", dim, "--json").out)
        for dim in (20, 1)
    )
    assert good["average_precision"] > 70 > 30 > poor["average_precision"] > poor["chance"]


def test_reproduction_from_transcripts_with_a_held_out_set(flags, tiny, tmp_path, monkeypatch):
    for name, value in {"ROUNDS": 2, "VARIANCES": (0.01, 0.03), "CLUSTER_LIMITS": (15,), "DIMS": (6,)}.items():
        monkeypatch.setattr(paper, name, value)
    words = read_alignments(tiny / "words.wrd")
    (tmp_path / "text").write_text(
        "".join(f"{name} {' '.join(w.cluster for w in own)}\n" for name, own in words.by_utterance().items())
    )
    cli(
        "reproduce",
        *flags,
        "--chains=1",
        "--lattice.step=0.08",
        "--data.transcripts",
        tmp_path / "text",
        "--held_out",
        tiny,
        "--out",
        tmp_path / "out",
    )
    results = (tmp_path / "out" / "results.md").read_text()
    rounds = json.loads((tmp_path / "out" / "runs" / "rounds" / "metrics.json").read_text())["rounds"]
    assert f"| WER | {rounds[0]['mean']['wer']:.1f} (35.4) |" in results and "needs word times (86.5)" in results
    assert results.count("held out") == 2 and results.count(".png") == len(list((tmp_path / "out").glob("*.png"))) == 7
