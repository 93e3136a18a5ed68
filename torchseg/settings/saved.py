"""Rebuilding the recipe of a run folder, which may come from someone else."""

import inspect
import logging
from importlib import import_module
from pathlib import Path
from typing import Any

from torchseg.embedders import Eigenmap
from torchseg.errors import TorchsegError, require
from torchseg.features import SpeechDetector
from torchseg.settings.parsing import RECIPE_KEYS, Config, arguments_for, parse
from torchseg.settings.recipe import PARTS, Recipe

log = logging.getLogger(__name__)


def saved_recipe(config: dict[str, Any], file: Path, trust: bool) -> Recipe:
    """Without `trust`, only torchseg's own parts are built, and nothing else is imported."""
    settings = {key: value for key, value in config.items() if key in RECIPE_KEYS}
    if trust:
        return parse(arguments_for(settings | {"data.path": "unused"})).recipe
    try:
        return Recipe(**{key: _build(value, file) for key, value in settings.items()})
    except TypeError as error:
        raise TorchsegError(f"{file}: {error}") from error


def keep_earlier_presets(config: Config, saved: dict[str, Any]) -> None:
    """Undo, for a resumed run, what the presets have changed since it began."""
    _keep_detector(config, saved)
    before, embedder = (saved.get("embedder") or {}).get("init_args"), config.recipe.embedder
    if before and "merged_frames" not in before and isinstance(embedder, Eigenmap) and embedder.merged_frames > 1:
        log.info("This run began without merged frames, and goes on so")
        embedder.merged_frames = config.resolved["embedder"]["init_args"]["merged_frames"] = 1


def _keep_detector(config: Config, saved: dict[str, Any]) -> None:
    """A run that began when the presets had `SpeechDetector` goes on with it."""
    before, now = saved.get("detector") or {}, config.resolved["detector"]
    kinds = before.get("class_path"), now["class_path"]
    if kinds == ("torchseg.features.SpeechDetector", "torchseg.features.VoiceDetector"):
        log.info("This run began with SpeechDetector, and keeps it")
        settings = {key: value for key, value in now["init_args"].items() if key != "certainty"}
        config.resolved["detector"], config.recipe.detector = (
            before | {"init_args": settings},
            SpeechDetector(**settings),
        )


def _build(setting: Any, file: Path) -> Any:
    if isinstance(setting, list):
        return [_build(item, file) for item in setting]
    if not isinstance(setting, dict) or "class_path" not in setting:
        return setting
    path = str(setting["class_path"])
    module, _, name = path.rpartition(".")
    own = module in PARTS and name in import_module(module).__all__
    advice = "importing it runs its code, so add --trust (trust=True) if you trust it"
    require(own, f"{file} names {path}, which is not part of torchseg; {advice}")
    part = getattr(import_module(module), name)
    require(inspect.isclass(part), f"{file}: {path} is not a class")
    return part(**{key: _build(value, file) for key, value in setting.get("init_args", {}).items()})
