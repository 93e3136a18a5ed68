"""Several processes, started as torchseg, torchrun and srun start them. All "machines" are this one, on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest
import torch

from tests.helpers import ROOT, cli, refusal, segments
from torchseg.runner.processes.launchers import launched
from torchseg.runner.processes.starting import _own
from torchseg.runner.settings.recipe import Hardware

RANK = ROOT / "tests" / "runner" / "processes" / "rank.py"
JOB = {"SLURM_JOB_ID": "4711", "SLURM_JOB_NAME": "words", "SLURM_NTASKS": "4", "SLURM_NNODES": "2"}
JOB |= {"SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0", "SLURM_NODELIST": "node[07-08]"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def step(rank, size, port):
    own = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": str(size), "SLURM_STEP_NODELIST": "127.0.0.1"}
    return JOB | own | {"SLURM_PROCID": str(rank), "SLURM_NODEID": str(rank), "MASTER_PORT": port}


@pytest.fixture(scope="module")
def train(flags):
    return [
        "train",
        *map(str, flags),
        "--rounds=1",
        "--refinement=GraphClustering",
        "--numerics.exact_search=20",
        "--hardware.cache=cache",
        "--out=run",
    ]


@pytest.fixture(scope="module")
def alone(train, tmp_path_factory):
    subprocess.run([sys.executable, RANK, *train], cwd=(folder := tmp_path_factory.mktemp("alone")), check=True)
    return segments(folder / "run")


@pytest.fixture
def start(tmp_path):
    children = []

    def start(*command, **variables):
        variables = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"} | variables
        options = {"cwd": tmp_path, "env": variables, "stderr": subprocess.PIPE, "text": True}
        children.append(subprocess.Popen([sys.executable, *command], **options))
        return children[-1]

    yield start
    for child in children:
        with suppress(psutil.NoSuchProcess):
            for process in (*psutil.Process(child.pid).children(recursive=True), child):
                process.kill()


def finish(*children):
    for child in children:
        said = child.communicate(timeout=300)[1]
        assert child.returncode == 0, said


def workers(folder):
    return Counter(path.name.split("-")[0] for path in folder.glob("*.did"))


def test_two_devices_share_the_work_and_give_the_segments_of_one(train, alone, start, tmp_path):
    finish(start(RANK, *train, "--hardware.devices=2", **JOB))  # as from a job's script, without srun
    assert segments(tmp_path / "run") == alone
    assert workers(tmp_path) == {"features": 2, "neighbours": 2, "embedding": 2}
    writers = {next(chain.iterdir()).name.split(".")[-2] for chain in tmp_path.glob("run/tensorboard/chain-*")}
    assert len(writers) == 2  # process ids


def test_torchrun_on_two_machines(train, alone, start, tmp_path):
    torchrun = "-m", "torch.distributed.run", "--nnodes=2", "--master_addr=127.0.0.1", f"--master_port={free_port()}"
    finish(*[start(*torchrun, f"--node_rank={node}", RANK, *train) for node in range(2)])
    assert segments(tmp_path / "run") == alone and workers(tmp_path)["embedding"] == 2


def test_under_srun_a_killed_first_process_ends_a_busy_one_and_the_run_resumes(train, alone, start, tmp_path):
    port = free_port()
    first, other = (start(RANK, *train, LINGER_IN="embedding", **step(rank, 2, port)) for rank in range(2))
    while workers(tmp_path)["embedding"] < 2:
        assert first.poll() is None and other.poll() is None
        time.sleep(0.1)
    first.kill()
    said = other.communicate(timeout=60)[1]
    assert other.returncode == 1 and "has stopped" in said and "--resume" in said and "Traceback" not in said

    port = free_port()
    finish(*[start(RANK, *train, "--resume", **step(rank, 2, port)) for rank in range(2)])
    assert segments(tmp_path / "run") == alone


def test_one_process_in_a_job_of_several_tasks(run, flags, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | JOB)
    cli("train", *flags, "--out", tmp_path)
    assert segments(tmp_path) == segments(run)


def test_places_in_a_step(monkeypatch):
    def place(variables, hardware=None, terminal=False):
        monkeypatch.setattr(os, "environ", JOB | variables)
        monkeypatch.setattr(os, "isatty", lambda _: terminal)
        return launched(hardware or Hardware())

    own = {"SLURM_STEP_ID": "3", "SLURM_STEP_NUM_TASKS": "3", "SLURM_PROCID": "2", "SLURM_LOCALID": "1"}
    found = place(own)
    assert (found.size, found.rank, found.rank_on_machine, found.main_address) == (3, 2, 1, "node07")
    assert place(own | {"SLURM_STEP_NODELIST": "node08"}).main_address == "node08"
    assert place(own | {"SLURM_STEP_ID": "4"}).main_port != found.main_port
    assert place(own, Hardware(devices=1)) is None and place(own | {"SLURM_STEP_NUM_TASKS": "1"}) is None
    shell = own | {"SLURM_PTY_PORT": "1"}
    assert place(shell, terminal=True) is None and place(shell)  # tasks that the shell starts inherit its variables


def test_settings_that_would_wait_for_ever(flags, tmp_path, monkeypatch):
    assert "srun or torchrun" in refusal("train", *flags, "--hardware.nodes=2", "--out", tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | step(0, 2, free_port()))
    assert "4 processes, but srun started 2" in refusal("train", *flags, "--hardware.devices=4", "--out", tmp_path)


@pytest.mark.parametrize(("visible", "expected"), [(4, 3), (1, 0)])
def test_each_takes_its_own_gpu(visible, expected, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: visible)
    monkeypatch.setattr(torch.cuda, "set_device", (chosen := []).append)
    assert [_own(torch.device("cuda", 0), 3)] == chosen == [torch.device("cuda", expected)]
