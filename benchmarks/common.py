"""What the benchmarks share: timing, made-up lattices, running presets and printing."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np
import torch

from torchseg import Segmentation
from torchseg._support.table import markdown_table
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, words_of_corpus
from torchseg.experiments.sweep import finished
from torchseg.features import Speech
from torchseg.runner.frontend import data_digest, extract_features
from torchseg.runner.settings.parsing import parse
from torchseg.runner.settings.recipe import Recipe
from torchseg.runner.storage.cache import Cache
from torchseg.spans import Spans

Table = tuple[list[str], list[list[object]]]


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


def train(config: str, corpus: Path, out: Path, *flags: str) -> dict[str, Any]:
    """Run a preset in its own process on a folder made by `torchseg prepare`. A finished run is only read."""
    record = out / "benchmark.json"
    if not record.exists():
        data = ["--data.path", str(corpus / "audio"), "--data.alignments", str(corpus / "words.wrd")]
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "torchseg", "train", "--config", config, *data, "--out", str(out), *flags]
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"the run in {out} failed")
        cost = {"minutes": (time.perf_counter() - began) / 60, "peak_gb": usage.ru_maxrss * 1024 / 1e9}
        record.write_text(json.dumps(json.loads((out / "metrics.json").read_text()) | cost))
    return json.loads(record.read_text())


def train_all(jobs: dict[Any, tuple[str, Path, dict[str, Any]]], out: Path) -> dict[Any, dict[str, Any]]:
    """The metrics of (preset, corpus, settings) jobs, run on one thread each and resumed where they exist."""
    with ProcessPoolExecutor(torch.get_num_threads(), get_context("spawn"), torch.set_num_threads, (1,)) as pool:
        futures = {}
        for key, (config, corpus, settings) in jobs.items():
            flags = [
                f"--config={config}",
                f"--data.path={corpus / 'audio'}",
                f"--data.alignments={corpus / 'words.wrd'}",
            ]
            futures[key] = pool.submit(finished, flags, settings, folder_of(key, out))
        return {key: future.result() for key, future in futures.items()}


def folder_of(key: object, out: Path) -> Path:
    return out / re.sub(r"[^\w.]+", "-", str(key)).strip("-")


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


def show_chosen_table(summary: str | None, tables: dict[str, Callable[[Path, Path], Table]]) -> None:
    """The command line of a benchmark with several tables, each made from a folder of corpora into another."""
    parser = arguments(summary, "corpora", "out")
    parser.add_argument("table", choices=tables)
    options = parser.parse_args()
    show_table(*tables[options.table](options.corpora, options.out), options.json)


def words_of(corpus: Path) -> Segmentation:
    return words_of_corpus(read_alignments(corpus / "words.wrd"), Corpus.find(corpus / "audio"), corpus)


def extracted(preset: str, corpus: Path, *flags: str) -> tuple[Recipe, Speech, Segmentation]:
    """A preset, the corpus through its front end, and the true words."""
    config, found = parse([f"--config={preset}", f"--data.path={corpus}", *flags]), Corpus.find(corpus / "audio")
    cache = Cache(config.hardware.cache, config.hardware.cache_gb)
    speech = extract_features(
        found, data_digest(found, config.recipe), config.recipe, cache, torch.device("cpu")
    ).speech
    return config.recipe, speech, words_of(corpus)
