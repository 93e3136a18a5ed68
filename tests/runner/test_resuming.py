import json
import multiprocessing
import os
import shutil
import signal
import time

import numpy as np
import pytest
import torch

import torchseg
from tests.helpers import CPU, cli, refusal, segments, write_audio
from torchseg.cli import main
from torchseg.stages.rounds import embedder

# Children are forked from a server that has done the slow imports.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["torchseg.model", "lightning.fabric", "torch.utils.tensorboard", "torchaudio"])


def start(*arguments):
    child = PROCESSES.Process(target=main, args=(["train", *map(str, arguments)],))
    child.start()
    return child


class Signal(torchseg.Callback):
    def __init__(self, number: int, step: int):
        self.number, self.step = number, step

    def on_step(self, step):
        if step.number == self.step:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
            os.kill(os.getpid(), self.number)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_run_stopped_in_mid_chain_resumes_exactly(number, status, flags, tmp_path):
    own = [*flags, "--sampler.sweeps=14", "--out"]
    child = start(
        *own,
        tmp_path / "broken",
        "--callbacks+",
        f"{__name__}.Signal",
        "--callbacks.number",
        int(number),
        "--callbacks.step=29",
    )
    child.join()
    assert (
        child.exitcode == status and (tmp_path / "broken" / "checkpoints" / "round-2" / "chain-0-step-10.pt").exists()
    )
    assert "not finished" in refusal("segment", tmp_path / "broken", tmp_path, "--out", tmp_path / "new")
    cli("train", *own, tmp_path / "broken", "--resume", "--hardware.cache", tmp_path / "cache")
    cli("train", *own, tmp_path / "whole")
    assert segments(tmp_path / "broken") == segments(tmp_path / "whole")


def test_ten_kills_at_random_moments_of_small_vocab(tiny, tmp_path):
    def attempt(name, seconds=None):
        child, began = (
            start(
                "--config=small-vocab",
                f"--data.path={tiny / 'audio'}",
                *CPU,
                "--resume",
                "--out",
                tmp_path / name,
                "--hardware.cache",
                tmp_path / f"{name}-cache",
            ),
            time.monotonic(),
        )
        child.join(seconds)
        child.kill()
        child.join()
        return child.exitcode, time.monotonic() - began

    status, duration = attempt("whole")
    assert status == 0
    random, kills, runs = np.random.default_rng(0), 0, 0
    while kills < 10:
        status, _ = attempt(f"broken-{runs}", random.uniform(0.05, 0.4) * duration)
        kills += status == -9
        if status != -9 or kills == 10:
            assert status in (0, -9) and attempt(f"broken-{runs}")[0] == 0
            assert segments(tmp_path / f"broken-{runs}") == segments(tmp_path / "whole")
            runs += 1


def test_the_embedding_pass_resumes_where_it_stopped(flags, tmp_path, monkeypatch):
    done, real = [], embedder.on_sphere

    def counted(vectors, noise, seed):
        done.append(seed)
        if len(done) == 4:
            raise KeyboardInterrupt
        return real(vectors, noise, seed)

    monkeypatch.setattr(embedder, "BLOCK_SPANS", 700)
    monkeypatch.setattr(embedder, "on_sphere", counted)
    own = [*flags, "--rounds=1", "--hardware.cache", tmp_path / "cache", "--out", tmp_path / "run", "--resume"]
    assert "--resume" in cli("train", *own, status=130).err
    cli("train", *own)
    assert len(done) > 6 and len(set(done)) == len(done) - 1


@pytest.fixture
def unfinished(run, tmp_path):
    (shutil.copytree(run, tmp_path / "run") / "segments.tsv").unlink()
    return tmp_path / "run"


def test_a_cut_off_checkpoint_falls_back_to_the_one_before(flags, tmp_path):
    own = [*flags, "--sampler.sweeps=12", "--rounds=1", "--out", tmp_path, "--resume"]
    cli("train", *own)
    expected, newest = segments(tmp_path), tmp_path / "checkpoints" / "round-1" / "chain-1-step-14.pt"
    newest.write_bytes(newest.read_bytes()[:500])
    (tmp_path / "segments.tsv").unlink()
    assert "chain-1-step-14.pt is cut off" in cli("train", *own).err
    assert segments(tmp_path) == expected


def test_other_settings_or_data_are_refused_but_moved_data_is_not(unfinished, run, flags, tiny, tmp_path):
    own = [*flags, "--out", unfinished, "--resume", "--data.path", shutil.copytree(tiny / "audio", tmp_path / "audio")]
    assert "lexicon.variance was 0.015, and is now 0.3" in refusal("train", *own, "--lexicon.variance=0.3")
    cli("train", *own)
    assert segments(unfinished) == segments(run)
    assert "already complete" in cli("train", *own).err
    write_audio(next((tmp_path / "audio").rglob("*.ogg")), rate=8000)
    assert "other data" in refusal("train", *own)


def test_a_run_from_before_merged_frames_goes_on_without_them(unfinished, run, flags):
    info = json.loads((unfinished / "run.json").read_text())
    del info["settings"]["embedder"]["init_args"]["merged_frames"]
    (unfinished / "run.json").write_text(json.dumps(info))
    shutil.rmtree(unfinished / "checkpoints" / "round-2")
    cli("train", *flags, "--embedder.merged_frames=2", "--out", unfinished, "--resume")
    assert segments(unfinished) == segments(run) and "merged_frames: 1" in (unfinished / "config.yaml").read_text()


def test_a_later_format_is_refused(unfinished, flags):
    path = next(unfinished.rglob("chain-*.pt"))
    torch.save(torch.load(path) | {"format_version": 99}, path)
    assert "format version 99" in refusal("train", *flags, "--out", unfinished, "--resume")
