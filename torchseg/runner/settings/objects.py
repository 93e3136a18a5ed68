"""Parts that Python gives as objects, and how a config records them."""

import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from torchseg._support.part import Part
from torchseg.errors import TorchsegError
from torchseg.runner.settings.recipe import own_parts

_OPAQUE = re.compile(r"<an object of the class .+>")  # stands for an argument that YAML cannot hold


def described(part: Part) -> dict[str, Any]:
    """Its `class_path` and `init_args`."""
    kind, arguments = type(part), _arguments_of(part)
    short = {own: path for path, own in own_parts().items()}
    return {"class_path": short.get(kind, path_of(kind)), "init_args": plain(arguments)}


def path_of(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def plain(value: Any) -> Any:
    """As YAML can hold it."""
    if isinstance(value, Part):
        return described(value)
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, dict) and all(isinstance(key, str | int) for key in value):
        return {key: plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, Path | np.generic):
        return str(value) if isinstance(value, Path) else plain(value.item())
    is_plain = value is None or type(value) in (bool, int, float, str)
    return value if is_plain else f"<an object of the class {type(value).__name__}>"


def obstacles(setting: Any) -> Iterator[str]:
    """Why this process could not build a part from its record. Nothing is imported to find out."""
    if isinstance(setting, str) and _OPAQUE.fullmatch(setting):
        yield f"was given {setting[1:-1]}, which a config cannot hold"
    if isinstance(setting, dict) and isinstance(path := setting.get("class_path"), str):
        name = path.rpartition(".")[2]
        if "<locals>" in path:
            yield f"has the class {name}, which was defined inside a function"
        elif path.startswith("__main__.") and not _is_in_main(path):
            yield f"has the class {name}, which was defined in a notebook or a script"
    for own in setting.values() if isinstance(setting, dict) else setting if isinstance(setting, list) else ():
        yield from obstacles(own)


def require_buildable(settings: dict[str, Any], file: Path) -> None:
    """Say how to use a run whose parts exist only in the Python that trained it."""
    for key, setting in settings.items():
        for entry in setting if isinstance(setting, list) else [setting]:
            for obstacle in obstacles(entry) if isinstance(entry, dict) and "class_path" in entry else ():
                name = str(entry["class_path"]).rpartition(".")[2]
                python = f"In Python, make it again and pass it: torchseg.load({str(file.parent)!r}, {key}={name}(...))"
                shell = (
                    "For the command line, put the class in a file such as my_parts.py in the current folder, write "
                )
                shell += f"my_parts.{name} as its class_path in {file.name}, and apply the run with --trust"
                raise TorchsegError(
                    f"{file}: the {key} {obstacle}. {python}" + f". {shell}" * obstacle.startswith("has")
                )


def require_importable(kind: type) -> None:
    with suppress(ImportError, AttributeError, ValueError):
        if pkgutil.resolve_name(f"{kind.__module__}:{kind.__qualname__}") is kind:
            return
    name = kind.__name__
    raise TorchsegError(f"the class {name} cannot be imported by its name, so give an object: {name}(...)")


def _is_in_main(path: str) -> bool:
    main: Any = sys.modules.get("__main__")
    return reduce(lambda owner, name: getattr(owner, name, None), path.split(".")[1:], main) is not None


def _arguments_of(part: Part) -> dict[str, Any]:
    """By name. Where an attribute of that name has been set since, its value counts."""
    positional, named = part._arguments
    signature = inspect.signature(type(part).__init__)
    bound = signature.bind_partial(part, *positional, **named)
    arguments = dict[str, Any]()
    for name, value in list(bound.arguments.items())[1:]:
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_KEYWORD:
            arguments |= value
        else:  # *arguments have no names to be recorded under
            arguments[name] = iter(value) if kind is inspect.Parameter.VAR_POSITIONAL else value
    given = {
        name: own.default for name, own in signature.parameters.items() if own.default is not own.empty
    } | arguments
    now = {name: value for name, value in vars(part).items() if name in given and plain(value) != plain(given[name])}
    if now:  # the constructor itself may have changed them
        fresh = vars(type(part)(*positional, **named))
        arguments |= {name: value for name, value in now.items() if plain(value) != plain(fresh.get(name))}
    return arguments
