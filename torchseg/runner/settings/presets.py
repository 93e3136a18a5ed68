"""Finding and reading presets and config files, with the files that they include."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from torchseg._support.text import nearest, read_text
from torchseg.errors import TorchsegError, one_line, require

_PACKAGE = Path(__file__).parents[2]
PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"
EARLIER_PRESETS = Path(__file__).with_name("earlier")  # those that have changed their parts since format 2
# The paper's frame-wise baseline.
BASELINE = {
    "rounds": 0,
    "refinement": {"class_path": "torchseg.stages.hmm.HMMRefinement", "init_args": {"moves": False}},
}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML itself lets the last of two equal keys win, in silence."""
        names = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in names[:index]:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is set twice", problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def read_config(
    name: str, including: tuple[Path, ...] = (), earlier: bool = False
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """A file or preset and its settings, after those that it includes. They are looked for beside it first."""
    beside = including[-1].parent / name if including else Path(name)
    source = f"{including[-1]}: include" if including else "--config"
    path = beside if beside.is_file() else PRESETS / f"{name}.yaml"
    if earlier and path.parent == PRESETS and (EARLIER_PRESETS / path.name).is_file():
        path = EARLIER_PRESETS / path.name
    presets = f"({', '.join(preset_names())}){nearest(name, preset_names())}"
    require(path.is_file(), f"{source} {name}: neither a file nor a preset {presets}")
    require(not any(map(path.samefile, including)), f"{source} {name}: a file cannot include itself")
    settings = read_yaml(path)
    included = settings.pop("include", [])
    for other in included if isinstance(included, list) else [included]:
        yield from read_config(str(other), (*including, path), earlier)
    yield path, settings


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(read_text(path), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise TorchsegError(f"{path}, line {line}: not valid YAML ({error.problem})") from error
    except yaml.YAMLError as error:
        raise TorchsegError(f"{path}: not valid YAML ({one_line(error)})") from error
    require(isinstance(content, dict), f"{path}: expected lines of 'key: value'")
    return content


def flattened(settings: Any, prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted keys, as flags name them."""
    if isinstance(settings, list):
        settings = {"length": len(settings)} | dict(enumerate(settings))
    if not isinstance(settings, dict):
        return {prefix: settings}
    names = {key: prefix if key == "init_args" else f"{prefix}.{key}".lstrip(".") for key in settings}
    return {name: value for key, inner in settings.items() for name, value in flattened(inner, names[key]).items()}
