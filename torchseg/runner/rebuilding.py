"""Rebuilding the recipe of a run folder, which may come from someone else."""

import inspect
from importlib import import_module
from typing import Any

from torchseg.errors import TorchsegError, require
from torchseg.runner.config import RECIPE_KEYS, arguments_for, parse
from torchseg.runner.folder import RunFolder
from torchseg.runner.recipe import Recipe

# Their constructors only check and keep their settings.
_OWN_PARTS = [
    f"torchseg.{name}" for name in ("features", "lattice", "discovery", "embedders", "lexicon", "sampler", "hmm")
]


def saved_recipe(folder: RunFolder, trust: bool) -> Recipe:
    """Without `trust`, only torchseg's own parts are built, and nothing else is imported."""
    settings = {key: value for key, value in folder.config().items() if key in RECIPE_KEYS}
    if trust:
        return parse(arguments_for(settings | {"data.path": "unused"})).recipe
    try:
        return Recipe(**{key: _build(value, folder) for key, value in settings.items()})
    except TypeError as error:
        raise TorchsegError(f"{folder.path / 'config.yaml'}: {error}") from error


def _build(setting: Any, folder: RunFolder) -> Any:
    if not isinstance(setting, dict) or "class_path" not in setting:
        return setting
    path = str(setting["class_path"])
    module, _, name = path.rpartition(".")
    own = module in _OWN_PARTS and name in import_module(module).__all__
    advice = "importing it runs its code, so add --trust (trust=True) if you trust it"
    require(own, f"{folder.path / 'config.yaml'} names {path}, which is not part of torchseg; {advice}")
    part = getattr(import_module(module), name)
    require(inspect.isclass(part), f"{folder.path / 'config.yaml'}: {path} is not a class")
    return part(**{key: _build(value, folder) for key, value in setting.get("init_args", {}).items()})
