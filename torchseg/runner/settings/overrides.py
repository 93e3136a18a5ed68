"""`--set STAGE.KEY=VALUE`, which changes one setting of one stage in a list."""

import pkgutil
import re
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple, get_args, get_type_hints

from torchseg._aliases import current_classes
from torchseg._support.text import nearest
from torchseg.errors import require

STAGE_LISTS = "preparation", "refinement"


class Override(NamedTuple):
    key: str
    text: str  # the value, as a flag would give it


def split_overrides(arguments: Iterable[str], config_keys: Container[str]) -> tuple[list[str], list[Override]]:
    """The other arguments, and the `--set`s of stages. A `--set` of one of the `config_keys` becomes a plain flag."""
    others, overrides, remaining = list[str](), list[Override](), iter(arguments)
    for argument in remaining:
        flag, equals, text = argument.partition("=")
        if flag != "--set":
            others.append(argument)
            continue
        text = text if equals else next(remaining, "")
        key, _, value = text.partition("=")
        require(key and value, f"--set {text}: expected STAGE.KEY=VALUE")
        if re.split(r"[.+]", key)[0] in config_keys:
            others.append(f"--{key}={value}")
        else:
            overrides.append(Override(key, value))
    return others, overrides


def overridden_stage(config: dict[str, Any], override: Override) -> dict[str, Any]:
    """The stage that has the override's setting, in a config with every default filled in."""
    owner, *path = override.key.split(".")
    stage = settings = _stage_named(owner, config, override)
    require(path, f"--set {owner}: name one of its settings, as in {owner}.KEY=VALUE")
    for key in path:
        parent = settings.get("init_args", {}) if isinstance(settings, dict) and "class_path" in settings else settings
        known = parent if isinstance(parent, dict) else {}
        hint = nearest(key, known) or f"; it has {', '.join(known) or 'none'}"
        require(key in known, f"--set {override.key}: {owner} has no setting {key}{hint}")
        settings, owner = known[key], f"{owner}.{key}"
    # The parser lets a null through for any argument of a class, though not for the fields of a record.
    require(
        override.text != "null" or len(path) > 1 or _takes_none(stage, path[0]), f"--set {override.key}: cannot be null"
    )
    return stage


def _takes_none(stage: dict[str, Any], key: str) -> bool:
    hint = get_type_hints(pkgutil.resolve_name(stage["class_path"]).__init__).get(key, Any)
    return hint is Any or type(None) in get_args(hint)


def _stage_named(name: str, config: dict[str, Any], override: Override) -> dict[str, Any]:
    stages = list(listed_stages(config))
    wanted = {_plain(name), _plain(current_classes(name.title().replace("_", "")))}  # a class may have been renamed
    found = {place: stage for place, kind, stage in stages if wanted & {_plain(place), _plain(kind)}}
    kinds = [kind for _, kind, _ in stages]
    hint = nearest(name, [*kinds, *config]) or f"; its stages are {', '.join(kinds) or 'none'}"
    require(found, f"--set {override.key}: this config has no stage or key named {name}{hint}")
    require(
        len(found) == 1, f"--set {override.key}: several stages are of that class; name one as {' or '.join(found)}"
    )
    return next(iter(found.values()))


def listed_stages(config: Any) -> Iterator[tuple[str, str, Any]]:
    """Each stage's place, such as `refinement_2`, its class, such as `frequent_words`, and its settings."""
    for key in STAGE_LISTS:
        listed = config[key] if isinstance(config[key], list) else filter(None, [config[key]])
        for number, stage in enumerate(listed, 1):
            kind = re.sub(r"(?<=.)(?=[A-Z][a-z])", "_", stage["class_path"].rpartition(".")[2]).lower()
            yield f"{key}_{number}", kind, stage


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).lower()
