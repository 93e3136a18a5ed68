"""The runs behind the tables. Each takes one core, is made once, and serves every table that asks for it."""

import inspect
import json
import os
import shutil
import subprocess
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.accuracy.corpora import corpus_digest
from benchmarks.accuracy.provenance import Provenance, digest
from benchmarks.common import data_flags, timed_command
from torchseg import Segmentation
from torchseg._support.files import write_text
from torchseg.errors import require

Job = TypeVar("Job")
Product = TypeVar("Product")


@dataclass(frozen=True)
class Run:
    """A call of `torchseg train`. It begins with an empty cache, so that its time is a user's.

    A run whose time is not reported may instead come `after` another, and use that one's cache.
    """

    preset: str
    corpus: Path
    flags: tuple[str, ...] = ()
    after: "Run | None" = None

    def with_flags(self, *flags: str) -> "Run":
        """The run with these flags too, which uses the same cache."""
        return replace(self, flags=self.flags + flags, after=self.after or self)


@dataclass(frozen=True)
class Result:
    folder: Path
    metrics: dict[str, Any]  # of metrics.json, with "minutes" and "peak_gb"

    def tokens(self) -> Segmentation:
        return Segmentation.read(self.folder / "segments.tsv")


class Bench:
    def __init__(self, provenance: Provenance, corpora: Path, out: Path, jobs: int) -> None:
        self.provenance, self.corpora, self.out, self.jobs = provenance, corpora, out, jobs
        self.docs, self.runs = provenance.root / "docs", out / f"code-{provenance.key}"
        self.environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(provenance.root)}

    def corpus(self, name: str) -> Path:
        return self.corpora / name

    def copy(self, make: Callable[..., Path], corpus: Path, *settings: object) -> Path:
        """The altered corpus that `make(corpus, *settings, out)` writes. It is made anew if that code changes."""
        key = digest(Path(inspect.getfile(make)).read_bytes(), corpus, corpus_digest(corpus), settings)
        return make(corpus, *settings, self.out / "copies" / key / f"{corpus.name}-{make.__name__}")

    def in_parallel(self, work: Callable[[Job], Product], jobs: Iterable[Job]) -> list[Product]:
        """Jobs that are equal are done once."""
        jobs = list(jobs)
        with ThreadPoolExecutor(self.jobs) as pool:
            distinct = list(dict.fromkeys(jobs))
            products = dict(zip(distinct, pool.map(work, distinct), strict=True))
        return [products[job] for job in jobs]

    def train(self, runs: Iterable[Run]) -> list[Result]:
        runs = list(runs)
        if earlier := [run.after for run in runs if run.after]:
            self.train(earlier)
        return self.in_parallel(self._train, runs)

    def _train(self, run: Run) -> Result:
        folder, cache = self._folder_of(run), _beside(self._folder_of(run.after or run), "cache")
        settings = f"--config={run.preset}", *data_flags(run.corpus), *run.flags
        cost = self.finish(folder, "train", *settings, f"--hardware.cache={cache}", "--resume")
        return Result(folder, json.loads((folder / "metrics.json").read_text("utf-8")) | cost)

    def _folder_of(self, run: Run) -> Path:
        return self.folder(run.preset, run.corpus, run.flags)

    def segment(self, run: Path, corpus: Path) -> Segmentation:
        """A finished run's tokens for other speech."""
        folder = self.folder("segment", corpus, run.name)
        self.finish(folder, "segment", run, corpus / "audio")
        return Segmentation.read(folder / "segments.tsv")

    def folder(self, task: str, corpus: Path, *settings: object) -> Path:
        """Where the result belongs. Other code, other audio or other settings give another place."""
        return self.runs / f"{corpus.name}-{task}-{digest(corpus_digest(corpus), settings)}"

    def finish(self, folder: Path, *arguments: object) -> dict[str, float | None]:
        """Run `torchseg ARGUMENTS --out FOLDER`, unless it has run to its end before, and give its cost.

        The cost of a command that was interrupted and resumed is not known.
        """
        record, log = _beside(folder, "json"), _beside(folder, "log")
        if not (record.exists() and folder.exists()):
            self.provenance.require_unchanged()
            record.unlink(missing_ok=True)
            if not (resumed := folder.exists()):
                shutil.rmtree(_beside(folder, "cache"), ignore_errors=True)
            print(f"{'Resuming' if resumed else 'Starting'} {folder}", flush=True)
            self.runs.mkdir(parents=True, exist_ok=True)
            with log.open("a") as file:
                options = {"cwd": self.provenance.root, "env": self.environment, "stderr": subprocess.STDOUT}
                outcome = timed_command([*arguments, f"--out={folder}"], stdout=file, **options)
            if not self.provenance.is_unchanged():  # the process may have imported some of the new code
                shutil.rmtree(folder, ignore_errors=True)
                self.provenance.require_unchanged()
            last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
            require(not outcome.status, f"a run ended with status {outcome.status}; see {log}\n{last_line}")
            cost = {"minutes": outcome.minutes, "peak_gb": outcome.peak_gb}
            write_text(record, json.dumps(dict.fromkeys(cost) if resumed else cost))
        return json.loads(record.read_text())


def _beside(folder: Path, suffix: str) -> Path:
    return folder.with_name(f"{folder.name}.{suffix}")
