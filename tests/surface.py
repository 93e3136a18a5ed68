"""The public surface, as one line for each thing that a user's program may rely on.

At a release, `python -m tests.surface > tests/data/release-N.txt` pins it.
"""

import dataclasses
import inspect
import re
import typing
from importlib import import_module

import yaml

import torchseg
from tests.helpers import ROOT, cli
from torchseg.cli import _parser
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.runner.settings.recipe import own_parts
from torchseg.spans import Spans

EARLIER_PACKAGES = ["discovery", "hmm", "frames", "boundaries", "graph", "teaching"]


def commands():
    (listed,) = (action.choices for action in _parser()._actions if action.choices)
    for name, parser in listed.items():
        yield f"command {name}"
        for position, action in enumerate(action for action in parser._actions if not action.option_strings):
            yield f"operand {name} {position} {action.dest}"
        for action in parser._actions:
            yield from (f"flag {name} {flag}" for flag in action.option_strings)
            yield from (f"choice {name} {action.dest} {choice}" for choice in action.choices or ())
    yield from (f"flag train {flag}" for flag in re.findall(r"^  (--[\w.]+)", cli("train", "--help").out, re.MULTILINE))


def keys(settings, prefix=""):
    for key, value in settings.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def configs():
    yield from (f"preset {path.stem}" for path in (ROOT / "configs").glob("*.yaml"))
    yield from (f"key {key}" for key in keys(yaml.safe_load(cli("train", "--print_config").out)))


def arguments(name, function):
    """With position and default, since calls rely on both."""
    parameters = inspect.signature(function).parameters.values()
    positional = sum(own.kind < own.KEYWORD_ONLY for own in parameters)
    for position, parameter in enumerate(parameters):
        position = min(position, positional)  # the order of keywords is free
        yield f"argument {name} {position} {parameter.name}"
        if dataclasses.is_dataclass(parameter.default):  # a record of settings, which may gain more
            settings = dataclasses.asdict(parameter.default).items()
            yield from (f"default {name} {parameter.name}.{key}={value!r}" for key, value in settings)
        elif parameter.default is not parameter.empty:
            yield f"default {name} {parameter.name}={parameter.default!r}"


def members(name, kind):
    inherited = (own for own in kind.__mro__ if own.__module__.startswith("torchseg"))
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*fields, *(member for own in inherited for member in vars(own))}:
        if member == "__init__" and name.startswith("torchseg."):
            yield from arguments(name, kind.__init__)
        elif not member.startswith("_"):
            yield f"member {name}.{member}"
            if callable(getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", getattr(kind, member))


def classes():
    earlier = (import_module(f"torchseg.{package}") for package in EARLIER_PACKAGES)
    parts = own_parts() | {f"{own.__name__}.{name}": getattr(own, name) for own in earlier for name in own.__all__}
    for path, kind in parts.items():
        yield f"class {path}"
        if not dataclasses.is_dataclass(kind):  # records cannot be named in a config
            yield from arguments(path, kind.__init__)


def names():
    for name in torchseg.__all__:
        value = getattr(torchseg, name)
        yield f"name torchseg.{name}"
        yield from (members if inspect.isclass(value) else arguments)(f"torchseg.{name}", value)
    for kind in (Speech, Lattice, Spans):  # an embedder's methods are given these
        yield from members(kind.__name__, kind)
    for hook, argument in (("on_step", "step"), ("on_stage_end", "stage")):
        yield from members(f"{hook}:{argument}", typing.get_type_hints(getattr(torchseg.Callback, hook))[argument])


def surface():
    return {*commands(), *configs(), *classes(), *names()}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
