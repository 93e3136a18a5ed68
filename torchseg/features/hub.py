"""Finding a pretrained model's files, in a local folder or in the Hugging Face cache.

transformers is only ever given a folder. Given a name, it would ask the hub on every load, and might fetch a converted
copy of the weights in the background.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from torchseg._support.files import content_digest
from torchseg.errors import TorchsegError, one_line, require

_WEIGHTS = "model.safetensors", "model.safetensors.index.json", "pytorch_model.bin", "pytorch_model.bin.index.json"
_PREPROCESSORS = "preprocessor_config.json", "processor_config.json"


class ModelFiles(NamedTuple):
    paths: list[Path]  # config.json comes first
    revision: str = ""  # the hub's commit

    @property
    def folder(self) -> Path:
        return self.paths[0].parent

    @property
    def digest(self) -> str:
        return hashlib.sha256(" ".join(map(content_digest, self.paths)).encode()).hexdigest()


def model_files(name: str, revision: str | None = None) -> ModelFiles:
    """The hub is asked only for files that are not cached. Without a revision, the cached one is taken."""
    if Path(name).is_dir() or Path(name).is_absolute() or name.startswith((".", "~")):
        require(Path(name, "config.json").is_file(), f"{name}: no such folder with a config.json")
        return ModelFiles(_needed(name, lambda file: own if (own := Path(name, file)).is_file() else None))
    try:
        import huggingface_hub as hub
    except ImportError:
        raise TorchsegError("Pretrained needs torchseg's `pretrained` extra (pip install transformers)") from None

    def cached(file: str) -> Path | None:
        return Path(own) if isinstance(own := hub.try_to_load_from_cache(name, file, revision=revision), str) else None

    def fetched(file: str) -> Path | None:
        try:
            return Path(hub.hf_hub_download(name, file, revision=revision))
        except hub.errors.RemoteEntryNotFoundError:
            return None

    try:
        with suppress(TorchsegError):
            return ModelFiles(paths := _needed(name, cached), paths[0].parent.name)
        config = fetched("config.json")
        revision = config.parent.name if config else revision  # so that all the files are of one commit
        return ModelFiles(paths := _needed(name, fetched), paths[0].parent.name)
    except TorchsegError:
        raise
    except Exception as error:  # those of the hub's HTTP library have no narrower base
        which = f"{name} at revision {revision}" if revision else name
        raise TorchsegError(f"could not load {which} as a local folder or from the hub: {one_line(error)}") from error


def _needed(name: str, find: Callable[[str], Path | None]) -> list[Path]:
    def first(*files: str) -> Path:
        if not (path := next(filter(None, map(find, files)), None)):
            raise TorchsegError(f"could not load {name}: it has no {' or '.join(files)}")
        return path

    paths = [first("config.json"), first(*_PREPROCESSORS), first(*_WEIGHTS)]
    try:
        shards = json.loads(paths[-1].read_bytes())["weight_map"].values() if paths[-1].suffix == ".json" else ()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise TorchsegError(f"{paths[-1]} is damaged ({one_line(error)})") from error
    return paths + list(map(first, sorted(set(shards))))
