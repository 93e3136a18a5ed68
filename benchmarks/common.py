"""What the benchmarks share: timing, made-up lattices and printing."""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from threading import Timer
from typing import Any, NamedTuple

import llvmlite.binding
import numpy as np
import torch

from torchseg._support.table import markdown_table
from torchseg.features import Speech
from torchseg.spans import Spans


class Outcome(NamedTuple):
    status: int  # the exit status, or minus the signal that ended the process
    minutes: float
    peak_gb: float


def timed_command(arguments: Iterable[object], kill_after: float | None = None, **options: Any) -> Outcome:
    """Run `torchseg` in a process of its own, for so many seconds at most. The options are those of `Popen`."""
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "torchseg", *map(str, arguments)], **options)
    if kill_after:
        Timer(kill_after, child.kill).start()
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Outcome(child.returncode, (time.perf_counter() - began) / 60, peak_bytes / 1e9)


def data_flags(corpus: Path) -> list[str]:
    """For a folder made by `torchseg prepare`."""
    return [f"--data.path={corpus / 'audio'}", f"--data.alignments={corpus / 'words.wrd'}"]


def arguments(summary: str | None, *folders: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--json", action="store_true")
    for name in folders:
        parser.add_argument(name, type=Path)
    return parser


def best_times(tasks: dict[str, Callable[[], object]], turns: int = 3) -> dict[str, float]:
    """Each task's shortest run. They take turns, so that a slow spell hits them all.

    A turn is two runs, since the first may compile, or touch memory that a virtual machine had given back.
    """
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(turns):
        for name, task in tasks.items():
            best[name] = min(best[name], *timeit.repeat(task, repeat=2, number=1))
    return best


def best_time(task: Callable[[], object], turns: int = 2) -> float:
    return best_times({"": task}, turns)[""]


def noise_as_speech(utterances: int, frames: int = 200, features: int = 13) -> Speech:
    """The kernels' speed does not depend on what the frames hold."""
    spans, zeros = Spans.adjacent(np.full(utterances, frames)), np.zeros(utterances, np.int64)
    values = torch.randn(utterances * frames, features, generator=torch.Generator().manual_seed(0))
    return Speech(
        values, np.zeros(len(values)), 100.0, list(map(str, range(utterances))), zeros, 1.0 * zeros, spans, spans
    )


def show(results: dict[str, Any], as_json: bool) -> None:
    machine = {
        "cpu": f"{platform.machine()} {llvmlite.binding.get_host_cpu_name()}",
        "threads": torch.get_num_threads(),
    }
    results = {
        name: float(f"{value:.4g}") if isinstance(value, float) else value for name, value in results.items()
    } | machine
    print(json.dumps(results) if as_json else "\n".join(f"{name:<36}{value}" for name, value in results.items()))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], as_json: bool) -> None:
    if as_json:
        print(json.dumps([dict(zip(header, row, strict=True)) for row in rows]))
    else:
        print(markdown_table(header, rows))
