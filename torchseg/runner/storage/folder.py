"""The run folder: its layout, its format version, and the rules for writing to it."""

import json
import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

import torchseg
from torchseg._aliases import current_classes
from torchseg._support import files
from torchseg._support.outputs import Written, preserving
from torchseg._support.text import command_line, read_text
from torchseg.corpus.waveforms import Waveform, digest_of, write_waveforms
from torchseg.errors import TorchsegError, require
from torchseg.runner.settings.parsing import RECIPE_KEYS, parse_recipe
from torchseg.runner.settings.presets import flattened, read_yaml
from torchseg.runner.settings.recipe import WAVEFORMS

log = logging.getLogger(__name__)
_KEPT_CHECKPOINTS = 2
_RESULTS = "segments.tsv", "lexicon.tsv", "utterances.tsv", "model.pt", "frames.pt", "report/index.html", "metrics.json"
_WAVEFORMS_DIGEST = ".waveforms"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def info(self) -> dict[str, Any]:
        file = self.path / "run.json"
        require(file.is_file(), f"{self.path} is not a run folder: it has no run.json")
        try:
            info = dict(json.loads(read_text(file)))
        except (json.JSONDecodeError, TypeError) as error:
            raise TorchsegError(f"{file} is damaged ({error})") from error
        files.check_version(info.get("format_version"), file)
        return info

    def config(self) -> dict[str, Any]:
        self.info()
        return current_classes(read_yaml(self.path / "config.yaml"))

    @property
    def how_to_resume(self) -> str:
        command = ["torchseg", "train", "--config", str(self.path / "config.yaml"), "--out", str(self.path), "--resume"]
        return f"go on with `{command_line(command)}`"

    def settings(self) -> dict[str, Any]:
        """The recipe that a run here began with, if there is one."""
        return current_classes(self.info()["settings"]) if (self.path / "run.json").exists() else {}

    @contextmanager
    def claimed(self, config: dict[str, Any], resume: bool) -> Iterator[None]:
        """Hold the folder for one run. The operating system frees the lock however the process ends."""
        require(not self.path.is_file(), f"{self.path} is a file; choose another --out")
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            message = f"another run is writing to {self.path}; wait for it, or choose another --out"
            raise TorchsegError(message) from None
        try:
            self._check(config, resume)
            yield
        finally:
            lock.release()

    def _check(self, config: dict[str, Any], resume: bool) -> None:
        """Refuse a folder that is not empty, unless `resume` is set and it holds a run with the same settings."""
        found = {file.name for file in self.path.glob("*") if not file.name.startswith(".")}
        if not found or (found == {WAVEFORMS} and (self.path / _WAVEFORMS_DIGEST).exists()):
            return
        advice = "choose another --out"
        require((self.path / "run.json").exists(), f"{self.path} already holds other files; {advice}")
        before, now = flattened(self.settings()), flattened({key: config[key] for key in RECIPE_KEYS})
        if before.keys() < now.keys() and all(before[key] == now[key] for key in before):
            # The run was saved before some settings existed. Their defaults match how it behaved, so fill them in.
            resolved = parse_recipe(self.settings()).resolved
            before = flattened({key: resolved[key] for key in RECIPE_KEYS})
        changes = [
            f"{key} was {before[key]}, and is now {now.get(key, 'otherwise')}"
            for key in before
            if key not in now or before[key] != now[key]
        ]
        if resume:
            require(not changes, f"cannot resume {self.path} with other settings: {''.join(changes[:1])}")
        elif not changes and (self.path / "config.yaml").exists() and self._has_data(config, "path"):
            raise TorchsegError(f"{self.path} already holds a run; add --resume to go on with it, or {advice}")
        else:
            raise TorchsegError(f"{self.path} already holds a run of other data or settings; {advice}")

    def _has_data(self, config: dict[str, Any], *keys: str) -> bool:
        """Whether the saved run has the same `data` settings: those in `keys`, or all. It may lack newer ones."""
        saved = self.config().get("data") or {}
        return all((saved.get(key) or None) == (config["data"].get(key) or None) for key in keys or config["data"])

    def keep_waveforms(self, waveforms: Mapping[str, Waveform]) -> None:
        """Write the audio of a run that was given it in memory, unless the run has begun with it."""
        record, digest = self.path / _WAVEFORMS_DIGEST, digest_of(waveforms)
        if (self.path / "run.json").exists():
            same = record.exists() and read_text(record) == digest
            require(same, f"cannot resume {self.path} with other data: the waveforms have changed")
            waveforms = {
                name: own for name, own in waveforms.items() if not (self.path / WAVEFORMS / f"{name}.wav").exists()
            }
        else:
            shutil.rmtree(self.path / WAVEFORMS, ignore_errors=True)  # left by a start that failed
            files.write_text(record, digest)
        write_waveforms(waveforms, self.path / WAVEFORMS)

    def check_data(self, digest: str) -> None:
        same = not (self.path / "run.json").exists() or self.info()["data"] == digest
        require(
            same,
            f"cannot resume {self.path} with other data: the audio files, their speakers or the examples have changed, "
            "or the translations or the word list",
        )

    def is_complete(self, config: dict[str, Any]) -> bool:
        """Whether all results are there and whole, and were scored against the same reference."""
        if not (self.path / "metrics.json").exists():
            return False
        names = {*_RESULTS, *(name for name in Written.of_run(self.path).digests if ".new" not in name)}
        names |= {"embedder.pt"} if config["rounds"] else set()
        names |= {"samples.pt"} if "boundaries.tsv" in names else set()
        for path in (self.path / name for name in sorted(names)):
            if not path.exists() or not _is_whole(path):
                log.warning("%s is %s, and will be made again", path, "damaged" if path.exists() else "missing")
                return False
        return self._has_data(config)

    def writing(self) -> AbstractContextManager[None]:
        """Keeps what the user has changed. In a run from before that was recorded, it may be any table of results."""
        return preserving(self.path, lambda path: path.suffix != ".tsv" or path.name == "utterances.tsv")

    def origin(self) -> dict[str, str]:
        """Which pretrained weights the run's features came from, if that is recorded."""
        return self.info().get("pretrained", {}) if (self.path / "run.json").exists() else {}

    def begin(self, config: dict[str, Any], data: str, unread: Mapping[str, str], origin: Mapping[str, str]) -> None:
        """Record the settings, the digest of the data, what could not be read and any pretrained weights."""
        if not (self.path / "run.json").exists():
            info: dict[str, Any] = {
                "format_version": files.FORMAT_VERSION,
                "torchseg": torchseg.__version__,
                "data": data,
            }
            info |= {"unread": sorted(unread), "pretrained": dict(origin)}
            settings = {key: config[key] for key in RECIPE_KEYS}
            files.write_text(self.path / "run.json", json.dumps(info | {"settings": settings}, indent=1))
        for name in set(self.info().get("unread", unread)) ^ set(unread):  # the checkpoints would not fit the frames
            reason = unread.get(name, f"it began without '{name}', which can be read now; start a new run")
            raise TorchsegError(f"cannot resume {self.path}: {reason}")
        (self.path / "metrics.json").unlink(missing_ok=True)  # it is written last, and marks a complete run
        with self.writing():
            files.write_text(self.path / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))

    def checkpoints(self, stage: str, name: str) -> "Checkpoints":
        return Checkpoints(self.path / "checkpoints" / stage.replace(" ", "-"), name)


@dataclass(frozen=True)
class Checkpoints:
    """The numbered checkpoints of one part of a stage. The newest two are kept, in case the newest is damaged."""

    folder: Path
    name: str

    def path(self, step: int) -> Path:
        return self.folder / f"{self.name}-step-{step}.pt"

    def save(self, step: int, content: dict[str, Any]) -> None:
        files.save(self.path(step), content)
        for _, path in [entry for entry in self._newest_first() if entry[0] <= step][_KEPT_CHECKPOINTS:]:
            path.unlink()

    def load(self) -> dict[str, Any] | None:
        for _, path in self._newest_first():
            try:
                return files.load(path)
            except files.DamagedFile as error:
                log.warning("%s; going back to the state before it", error)
        return None

    def delete(self) -> None:
        for _, path in self._newest_first():
            path.unlink()

    def _newest_first(self) -> list[tuple[int, Path]]:
        found = ((path.stem.rpartition("-")[2], path) for path in self.folder.glob(f"{self.name}-step-*.pt"))
        return sorted(((int(step), path) for step, path in found if step.isdecimal()), reverse=True)


def _is_whole(path: Path) -> bool:
    """Tables are not checked, since they are the user's to edit."""
    if path.suffix != ".json":
        return path.suffix != ".pt" or files.is_intact(path)
    try:
        return isinstance(json.loads(read_text(path)), dict)
    except ValueError:
        return False
