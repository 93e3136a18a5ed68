"""Measure accuracy tables, and write them into the docs. Run it again to go on after an interruption."""

import argparse
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import psutil
import torch

from benchmarks.accuracy import pages
from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.corpora import require_corpora
from benchmarks.accuracy.provenance import Provenance
from benchmarks.accuracy.tables import TABLES
from torchseg import TorchsegError
from torchseg._support.text import nearest
from torchseg.errors import require

ROOT = Path(__file__).resolve().parents[2]
BYTES_PER_RUN = 7e9  # the largest run, with a margin


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"by default all: {', '.join(TABLES)}")
    parser.add_argument("--corpora", type=Path, required=True, help="a folder of corpora made by `torchseg prepare`")
    parser.add_argument("--out", type=Path, required=True, help="folder for the runs")
    parser.add_argument("--jobs", type=int, default=default_jobs(), help="runs at once, on a core each")
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)  # as in the runs, since sums depend on the number of threads
    try:
        names, corpora = list(dict.fromkeys(options.tables or TABLES)), options.corpora.expanduser().resolve()
        require(options.jobs > 0, "JOBS must be 1 or more")
        check(names, corpora)
        measure(names, Bench(Provenance.of(ROOT), corpora, options.out.expanduser().resolve(), options.jobs))
    except TorchsegError as error:
        sys.exit(f"results: {error}")
    except KeyboardInterrupt:
        sys.exit("results: interrupted; the same command goes on from here")


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(psutil.virtual_memory().total / BYTES_PER_RUN)))


def check(names: list[str], corpora: Path) -> None:
    """Find what is missing now, and not after hours."""
    for name in names:
        require(name in TABLES, f"there is no table '{name}'{nearest(name, TABLES)} (the tables: {', '.join(TABLES)})")
        pages.require_markers(ROOT / "docs" / TABLES[name].page, name)
    require_corpora(corpora, [corpus for name in names for corpus in TABLES[name].corpora])
    for name in names:
        for program in TABLES[name].programs:
            require(shutil.which(program), f"the table {name} needs the program {program}; install it")


def measure(names: list[str], bench: Bench) -> None:
    """Each table is written as soon as it is measured. One that fails does not stop the others."""
    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        bench.provenance.require_unchanged()
        try:
            text = TABLES[name].measure(bench)
        except TorchsegError as error:
            print(f"results: {error}", file=sys.stderr)
            failed.append(name)
            continue
        bench.provenance.require_unchanged()
        pages.write_table(bench.docs / TABLES[name].page, name, f"{text.strip()}\n\n{bench.provenance.stamp(name)}")
        print(f"Wrote {name} into docs/{TABLES[name].page}", flush=True)
    require(not failed, f"these tables failed, and were left as they were: {', '.join(failed)}")
