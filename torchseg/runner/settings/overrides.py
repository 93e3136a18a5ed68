"""`--set STAGE.KEY=VALUE`, which changes one setting of one stage in a list."""

import re
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import yaml

from torchseg._aliases import current_classes
from torchseg._support.text import nearest
from torchseg.errors import TorchsegError, require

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
        key, equals, value = text.partition("=")
        require(key and equals, f"--set {text}: expected STAGE.KEY=VALUE")
        if re.split(r"[.+]", key)[0] in config_keys:
            others.append(f"--{key}={value}")
        else:
            overrides.append(Override(key, value))
    return others, overrides


def apply_override(config: dict[str, Any], override: Override) -> None:
    """Change a config, in which every default is filled in, in place."""
    name, *path = override.key.split(".")
    settings, owner = _stage_named(name, config, override), name
    require(path, f"--set {name}: name one of its settings, as in {name}.KEY=VALUE")
    for key in path:
        parent = settings.get("init_args", {}) if isinstance(settings, dict) and "class_path" in settings else settings
        known = parent if isinstance(parent, dict) else {}
        hint = nearest(key, known) or f"; it has {', '.join(known) or 'none'}"
        require(key in known, f"--set {override.key}: {owner} has no setting {key}{hint}")
        settings, owner = known[key], f"{owner}.{key}"
    try:
        known[key] = _updated(settings, yaml.safe_load(override.text))
    except yaml.YAMLError as error:
        raise TorchsegError(f"--set {override.key}: {override.text} is not a valid value") from error


def _updated(old: Any, new: Any) -> Any:
    """Some settings of a record leave its other settings as they are."""
    if isinstance(old, dict) and isinstance(new, dict) and "class_path" not in new:
        return old | {key: _updated(old.get(key), value) for key, value in new.items()}
    return new


def _stage_named(name: str, config: dict[str, Any], override: Override) -> dict[str, Any]:
    stages = list(_stages(config))
    wanted = {_plain(name), _plain(current_classes(name.title().replace("_", "")))}  # a class may have been renamed
    found = {place: stage for place, kind, stage in stages if wanted & {_plain(place), _plain(kind)}}
    kinds = [kind for _, kind, _ in stages]
    hint = nearest(name, [*kinds, *config]) or f"; its stages are {', '.join(kinds) or 'none'}"
    require(found, f"--set {override.key}: this config has no stage or key named {name}{hint}")
    require(
        len(found) == 1, f"--set {override.key}: several stages are of that class; name one as {' or '.join(found)}"
    )
    return next(iter(found.values()))


def _stages(config: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each stage's place, such as `refinement_2`, its class, such as `frequent_words`, and its settings."""
    for key in STAGE_LISTS:
        listed = config[key] if isinstance(config[key], list) else filter(None, [config[key]])
        for number, stage in enumerate(listed, 1):
            kind = re.sub(r"(?<=.)(?=[A-Z][a-z])", "_", stage["class_path"].rpartition(".")[2]).lower()
            yield f"{key}_{number}", kind, stage


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).lower()
