"""What a mistyped flag, key or class was meant to be."""

import inspect
import re
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass

from torchseg._support.text import nearest
from torchseg.runner.settings.recipe import CONFIG_KEYS, Data, Hardware, own_parts


def suggestion(message: str, arguments: Sequence[str]) -> str:
    """A hint to add to the parser's message. A typo is a name in the message and the arguments that no part has."""
    classes = {kind.__name__: kind for kind in own_parts().values()}
    keys = CONFIG_KEYS | {"resume", "class_path", "init_args", "print_config", "set"}
    keys |= {field.name for kind in (Data, Hardware) for field in fields(kind)}
    keys |= {name for kind in classes.values() for name in _settings(kind)}
    given = " ".join(arguments)
    names = re.findall(r"""(?<![^\s=])--([\w.-]+)|"(\w+)": """, given)
    for flag in (flag or key for flag, key in names):
        owner, _, name = flag.rpartition(".")
        for group, kind in {"data": Data, "hardware": Hardware}.items():
            if (
                not owner
                and name in message
                and name in {field.name for field in fields(kind)}
                and f"--{name}" in given
            ):
                return f"; did you mean --{group}.{name}?"
        stage = flag.partition(".")[0]
        if owner and stage not in keys and stage.replace("_", "") in map(str.lower, classes):
            return f"; did you mean --set {flag}=VALUE?"
        for part in flag.split("."):
            if part not in keys and part in message and (found := nearest(part, keys)):
                return found
    for name in re.findall(r"\b[A-Za-z]\w+(?![\w./])", message):
        unknown = name not in classes and name not in keys and re.search(rf'[=\s."]{name}(?![\w./])', given)
        if unknown and (found := nearest(name, classes)):
            return found
    return ""


def _settings(kind: type) -> Iterator[str]:
    for own in kind.__mro__:
        if own.__module__.startswith("torchseg"):
            for name, parameter in inspect.signature(vars(own).get("__init__", lambda: None)).parameters.items():
                yield name
                if is_dataclass(parameter.default):
                    yield from _settings(type(parameter.default))
