"""Reading the settings that Python gives, which may hold objects and waveforms."""

from copy import deepcopy
from dataclasses import asdict, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

from torch import nn

from torchseg._support.part import Part
from torchseg.corpus.waveforms import named_waveforms
from torchseg.errors import require
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.settings.objects import described, obstacles
from torchseg.runner.settings.overrides import STAGE_LISTS
from torchseg.runner.settings.parsing import RECIPE_KEYS, Config, arguments_for, parse, with_defaults
from torchseg.runner.settings.recipe import WAVEFORMS, Recipe

_LISTS = *STAGE_LISTS, "callbacks"


def parse_settings(settings: dict[str, Any]) -> Config:
    """Parts that are objects are copied, so the caller's stay as they are. Callbacks are not."""
    settings = {key: asdict(own) if key == "data" and is_dataclass(own) else own for key, own in settings.items()}  # type: ignore[arg-type]
    data = dict(settings["data"]) if isinstance(settings.get("data"), dict) else {}
    given, rate = (data.pop(key, settings.pop(f"data.{key}", None)) for key in ("waveforms", "sample_rate"))
    require(given is not None or rate is None, "data.sample_rate is only for data.waveforms; a file states its own")
    if given is not None:
        require(not data.get("path", settings.get("data.path")), "give either data.path or data.waveforms")
        settings |= {"data": data, "data.path": WAVEFORMS}
    flags, objects = _without_objects(settings)
    config = parse(arguments_for(flags), lambda parts, resolved: _insert(objects, parts, resolved))
    config.objects = tuple(key for key in objects if key in RECIPE_KEYS)
    if given is not None:
        config.waveforms = named_waveforms(given, rate, config.data.speaker_per_channel)
        config.data.path = config.resolved["data"]["path"] = str((config.out / WAVEFORMS).absolute())
    return config


def is_object(value: Any) -> bool:
    return isinstance(value, Part | Callback | nn.Module)


def checked_object(key: str, value: Any) -> Any:
    """A part's copy, or a callback itself."""
    hint = list[Callback] if key == "callbacks" else get_type_hints(Recipe).get(key)
    options = [get_args(own)[0] if get_origin(own) is list else own for own in get_args(hint) or [hint]]
    kinds = [own for own in options if isinstance(own, type) and issubclass(own, Part | Callback)]
    require(kinds, f"{key} is no part of the model, so it takes no {type(value).__name__}")
    require(
        isinstance(value, tuple(kinds)),
        f"{key} must be of the class {kinds[-1].__name__} or of a subclass, and {type(value).__name__} is not",
    )
    return value if key == "callbacks" else deepcopy(value)


def _without_objects(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings for the parser, and those that hold objects. The parser gets a list's other entries."""
    flags, objects = dict[str, Any](), dict[str, Any]()
    for name, value in settings.items():
        key, entries = name.removesuffix("+"), list(value) if isinstance(value, list | tuple) else [value]
        if key not in (*RECIPE_KEYS, "callbacks") or not any(map(is_object, entries)):
            flags[name] = value
            continue
        inner = [own for own in [*settings, *(settings.get("set") or ())] if own.startswith(f"{key}.")]
        require(not inner, f"{key} is given as an object, so pass {''.join(inner[:1])} to its constructor")
        if key in _LISTS:
            objects[key] = [checked_object(key, own) if is_object(own) else None for own in entries]
            flags[name] = [own for own in entries if not is_object(own)]
        else:
            objects[key] = checked_object(key, value)
    return flags, objects


def _insert(objects: dict[str, Any], parts: dict[str, Any], resolved: dict[str, Any]) -> None:
    """Callbacks do not affect the result, so the config does not record those that are objects."""
    for key, given in objects.items():
        if key not in _LISTS:
            parts[key], resolved[key] = given, _record(given)
            continue
        parts[key] = _filled(given, parts[key])
        if key != "callbacks":
            resolved[key] = _filled([None if own is None else _record(own) for own in given], resolved[key])


def _record(part: Part) -> dict[str, Any]:
    record = described(part)
    return record if any(obstacles(record)) else with_defaults(record)


def _filled(given: list[Any], parsed: Any) -> list[Any]:
    """The last of the parsed entries take the places that are None. Any others come first, as with `refinement+`."""
    rest = list(parsed) if isinstance(parsed, list) else [parsed] * (parsed is not None)
    tail = [rest.pop() if own is None else own for own in reversed(given)]
    return rest + tail[::-1]
