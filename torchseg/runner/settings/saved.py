"""Rebuilding the recipe of a run folder, which may come from someone else."""

import inspect
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchseg._support.settings import Settings
from torchseg._support.text import nearest
from torchseg.embedders import Eigenmap
from torchseg.errors import TorchsegError, require
from torchseg.features import SpeechDetector
from torchseg.runner.settings.objects import require_buildable
from torchseg.runner.settings.parsing import RECIPE_KEYS, Config
from torchseg.runner.settings.python import checked_object, parse_settings
from torchseg.runner.settings.recipe import Recipe, own_parts

log = logging.getLogger(__name__)


def saved_recipe(config: dict[str, Any], file: Path, trust: bool, parts: dict[str, Any] | None = None) -> Recipe:
    """Without `trust`, only torchseg's own parts are built, and nothing else is imported.

    `parts` are objects that take the places of the config's entries.
    """
    settings = {key: value for key, value in config.items() if key in RECIPE_KEYS}
    for key, given in (parts or {}).items():
        settings[key] = _with_objects(key, settings.get(key), given, file)
    require_buildable(settings, file)
    if trust:
        return parse_settings(settings | {"data.path": "unused"}).recipe
    try:
        return _called(Recipe, settings, file)
    except TypeError as error:
        raise TorchsegError(f"{file}: {error}") from error


def _with_objects(key: str, saved: Any, given: Any, file: Path) -> Any:
    """In a list, an object replaces the stage that has its class's name."""
    require(saved, f"{file} has no {key}{nearest(key, RECIPE_KEYS) * (key not in RECIPE_KEYS)}")
    objects = [checked_object(key, own) for own in (given if isinstance(given, list | tuple) else [given])]
    if not isinstance(saved, list):
        require(len(objects) == 1, f"{file} has one {key}, not {len(objects)}")
        return objects[0]
    entries, names = list(saved), [str(own["class_path"]).rpartition(".")[2] for own in saved]
    for own in objects:
        require((name := type(own).__name__) in names, f"{file} has no further {name} in its {key}")
        place = names.index(name)
        entries[place], names[place] = own, ""
    return entries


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
        settings = {key: value for key, value in now["init_args"].items() if key not in ("certainty", "turns")}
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
    advice = "importing it runs its code, so add --trust (trust=True) if you trust it"
    require(path in (parts := own_parts()), f"{file} names {path}, which is not part of torchseg; {advice}")
    return _called(parts[path], setting.get("init_args", {}), file)


def _called(kind: type, settings: dict[str, Any], file: Path) -> Any:
    """Records of settings are saved without their class, so each is rebuilt from the argument's default."""
    parameters = (inspect.signature(own.__init__).parameters for own in reversed(kind.__mro__))  # type: ignore[misc]
    defaults = {name: parameter.default for own in parameters for name, parameter in own.items()}
    return kind(**{key: _argument(value, defaults.get(key), file) for key, value in settings.items()})


def _argument(value: Any, default: Any, file: Path) -> Any:
    if isinstance(default, Settings) and isinstance(value, dict):
        return replace(default, **{key: _argument(own, vars(default).get(key), file) for key, own in value.items()})
    return _build(value, file)
