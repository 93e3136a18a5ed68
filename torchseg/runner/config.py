"""Reading presets, config files and flags into the parts that they name."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, NoReturn, get_type_hints

import jsonargparse
import torch
import yaml

from torchseg.errors import TorchsegError, require
from torchseg.runner.callbacks import Callback
from torchseg.runner.recipe import DEMO, Data, Hardware, Recipe
from torchseg.text import read_text

_PACKAGE = Path(__file__).parents[1]
PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"
RECIPE_KEYS = [field.name for field in fields(Recipe)]
# Given as flags: as parser defaults, their own default settings would pass on to a class that replaces them.
_FACTORIES: dict[str, Any] = {field.name: field.default_factory for field in fields(Recipe)}
_DEFAULT_CLASSES = [f"--{key}={kind.__name__}" for key, kind in _FACTORIES.items() if kind is not MISSING]


@dataclass
class Config:
    recipe: Recipe
    data: Data
    hardware: Hardware
    callbacks: list[Callback]
    out: Path
    resume: bool
    resolved: dict[str, Any]  # all settings as plain values, defaults included


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML itself lets the last of two equal keys win, in silence."""
        names = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in names[:index]:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is set twice", problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


class _Parser(jsonargparse.ArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise TorchsegError(_one_line(message)) from ex


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def parse(arguments: Sequence[str]) -> Config:
    """From the arguments of `torchseg train`."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for the user's own classes; last, so that it shadows no package
    parser, files = _parser(), dict[Path, str]()
    inlined = list(_with_files_inlined(arguments, files))
    try:
        parsed = parser.parse_args([*_DEFAULT_CLASSES, *inlined])
    except TorchsegError:
        if files:  # only the first: a later file may lean on classes that an earlier one chose
            _blame_if_bad_alone(*next(iter(files.items())))
        raise
    require(parsed.data.path, "name the speech with --data.path")
    for key in ("path", "alignments", "transcripts"):
        if parsed.data[key] and parsed.data[key] != DEMO:
            parsed.data[key] = str(Path(parsed.data[key]).expanduser().absolute())
    require(parsed.out or not parsed.resume, "--resume needs the run folder: add --out")
    out = Path(parsed.out).expanduser() if parsed.out else _unused_folder(next(iter(files), Path("run")).stem)
    resolved = yaml.safe_load(parser.dump(parsed, skip_unset=False, skip_validation=True))
    parts = _instantiate(parser, parsed)
    recipe = Recipe(**{key: parts[key] for key in RECIPE_KEYS})
    resolved = {key: value for key, value in resolved.items() if key not in ("out", "resume")}
    return Config(recipe, parts.data, parts.hardware, parts.callbacks, out, parsed.resume, resolved)


def arguments_for(settings: dict[str, Any]) -> list[str]:
    """Python values as flags. A class stands for its import path."""

    def plain(value: Any) -> str:
        require(isinstance(value, type | Path), f"give a class, or its class_path and init_args, not {value!r}")
        return str(_import_path(value) if isinstance(value, type) else value)

    def text(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else plain(value)
            if isinstance(value, type | Path)
            else json.dumps(value, default=plain)
        )

    flags = [f"--{key}={text(value)}" for key, value in settings.items() if key != "resume"]
    return flags + ["--resume"] * bool(settings.get("resume"))


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(read_text(path), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise TorchsegError(f"{path}, line {line}: not valid YAML ({error.problem})") from error
    except yaml.YAMLError as error:
        raise TorchsegError(f"{path}: not valid YAML ({_one_line(str(error))})") from error
    require(isinstance(content, dict), f"{path}: expected lines of 'key: value'")
    return content


def _parser() -> _Parser:
    parser = _Parser(prog="torchseg train", description="Find the words in untranscribed speech.", allow_abbrev=False)
    presets = ", ".join(preset_names())
    parser.add_argument("--config", action="config", help=f"A YAML file or a preset ({presets}); later ones override.")
    parser.add_argument("--out", type=str | None, help="The run folder; by default a new one below ./runs.")
    parser.add_argument("--resume", action="store_true", help="Go on with the run in --out.")
    parser.add_argument("--data", type=Data)
    hints = get_type_hints(Recipe)
    described = dict(re.findall(r"^ {8}(\w+): (.+)$", Recipe.__doc__ or "", re.MULTILINE))
    for field in fields(Recipe):
        default = None if field.default is MISSING else field.default
        parser.add_argument(f"--{field.name}", type=hints[field.name], default=default, help=described.get(field.name))
    parser.add_argument("--callbacks", type=list[Callback], default=[], help="Further observers of the run.")
    parser.add_argument("--hardware", type=Hardware)
    return parser


def _instantiate(parser: _Parser, parsed: jsonargparse.Namespace) -> Any:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(parsed.seed % 2**63)  # for the initial weights of any network
        try:
            return parser.instantiate(parsed)
        except (ValueError, TypeError) as error:
            raise TorchsegError(_one_line(str(error))) from error


def _with_files_inlined(arguments: Sequence[str], files: dict[Path, str]) -> Iterator[str]:
    """Read each `--config` here, for presets and for encodings that jsonargparse does not know.

    `files` collects each file with the flag that stands for it.
    """
    remaining = iter(arguments)
    for argument in remaining:
        flag, _, name = argument.partition("=")
        if flag != "--config":
            yield argument
            continue
        name = name or next(remaining, "")
        path = Path(name) if Path(name).is_file() else PRESETS / f"{name}.yaml"
        require(path.is_file(), f"--config {name}: neither a file nor a preset ({', '.join(preset_names())})")
        files[path] = f"--config={json.dumps(read_yaml(path), default=str)}"
        yield files[path]


def _blame_if_bad_alone(path: Path, flag: str) -> None:
    try:
        _parser().parse_args([*_DEFAULT_CLASSES, flag])
    except TorchsegError as error:
        raise TorchsegError(f"{path}: {error}") from error


def _import_path(kind: Any) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _unused_folder(name: str) -> Path:
    return next(path for number in range(1, 10**6) if not (path := Path("runs", f"{name}-{number}")).exists())


def _one_line(message: str) -> str:
    lines = [line.strip(" -") for line in message.splitlines()]
    noise = re.compile(r"^(Subtypes|Errors|Given value type|Expected a <class 'NoneType'>|Does not validate)")
    return re.sub(r"\s+", " ", " ".join(dict.fromkeys(line for line in lines if line and not noise.match(line))))[:400]
