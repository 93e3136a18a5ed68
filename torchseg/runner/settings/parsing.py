"""Reading presets, config files and flags into the parts that they name."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, NoReturn, get_type_hints

import jsonargparse
import torch
import yaml

from torchseg._aliases import current_classes
from torchseg._support.part import Part
from torchseg.corpus.waveforms import Waveform, is_waveform
from torchseg.errors import TorchsegError, require
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.settings.objects import obstacles, path_of, plain, require_buildable, require_importable
from torchseg.runner.settings.overrides import STAGE_LISTS, Override, listed_stages, overridden_stage, split_overrides
from torchseg.runner.settings.presets import EARLIER_PRESETS, preset_names, read_config
from torchseg.runner.settings.recipe import CONFIG_KEYS, DEMO, Data, Hardware, Recipe, own_parts
from torchseg.runner.settings.typos import suggestion
from torchseg.stages.base import Stage

log = logging.getLogger(__name__)
RECIPE_KEYS = [field.name for field in fields(Recipe)]
_NEVER_EMPTY = ["seed", "rounds", "chains", "noise", "collapse_ratio", "min_remainder", "share_embedder"]
_NEVER_EMPTY += ["aligner", "naming", "confidence", "glosser"]
# The default classes are given as flags. As defaults of the parser, they would hand their settings on to other classes.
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
    waveforms: dict[str, Waveform] | None = None  # audio from memory, which the run is to write to `data.path`
    objects: tuple[str, ...] = ()  # the keys of the recipe that hold objects from Python


# Puts objects among the parts, and their records among the settings, before the recipe is checked.
Insertion = Callable[[dict[str, Any], dict[str, Any]], None]


class _Parser(jsonargparse.ArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise TorchsegError(_one_line(message)) from ex


def parse(arguments: Sequence[str], insert: Insertion | None = None) -> Config:
    """Build a config from the arguments of `torchseg train`.

    A preset that has changed its parts is read as it was, to resume a run of that time or for flags that need it.
    """
    try:
        config = _parse(arguments, False, insert)
    except TorchsegError as error:
        with suppress(TorchsegError):
            config = _parse(arguments, True, insert)
            log.warning("The settings fit only the parts that the preset had before, so it runs with those (%s)", error)
            return config
        raise
    if config.resume and _has_earlier_format(config.out):
        with suppress(TorchsegError):
            return _parse(arguments, True, insert)
    return config


def _has_earlier_format(run: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):  # the run folder reports a damaged file
        return json.loads((run / "run.json").read_bytes())["format_version"] <= 2
    return False


def _parse(arguments: Sequence[str], earlier: bool, insert: Insertion | None) -> Config:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for the user's own classes; last, so that it shadows no package
    parser, configs = _parser(), list[dict[Path, str]]()
    others, overrides = split_overrides(_with_files_inlined(arguments, configs, earlier), CONFIG_KEYS)
    inlined = _with_examples_gathered(_with_current_classes(others))
    inlined += ["HMMRefinement"] * (inlined[-1:] == ["--refinement.help"])  # the default class of a refinement
    require(not earlier or any(path.parent == EARLIER_PRESETS for own in configs for path in own), "no preset differs")
    if overrides:
        inlined += _overridden_stages(inlined, overrides, configs)
    parsed = _parsed(parser, inlined, configs)
    for key in _NEVER_EMPTY:  # the parser lets an empty value in a file through
        require(parsed[key] is not None, f"the setting {key} has no value")
    require(parsed.data.path, "name the speech with --data.path")
    for key in ("path", "alignments", "transcripts", "examples", "translations", "word_list"):
        if (given := parsed.data[key]) and given != DEMO:
            parsed.data[key] = list(map(_absolute, given)) if isinstance(given, list) else _absolute(given)
    if (model := parsed.get("features.init_args.model")) and Path(str(model)).expanduser().is_dir():
        parsed["features.init_args.model"] = _absolute(model)  # to be found from anywhere
    require(parsed.out or not parsed.resume, "--resume needs the run folder: add --out")
    out = Path(parsed.out).expanduser() if parsed.out else _unused_folder([*configs[0]][-1].stem if configs else "run")
    resolved, built = _as_plain_values(parser, parsed), _instantiate(parser, parsed)
    parts = {key: built[key] for key in (*RECIPE_KEYS, "callbacks")}
    if insert:
        insert(parts, resolved)
    recipe = Recipe(**{key: parts[key] for key in RECIPE_KEYS})
    resolved = {key: value for key, value in resolved.items() if key not in ("out", "resume", "set")}
    return Config(recipe, built.data, built.hardware, parts["callbacks"], out, parsed.resume, resolved)


def parse_recipe(settings: dict[str, Any]) -> Config:
    """Build a config from a run's saved recipe, which names no speech."""
    return parse(arguments_for(settings | {"data.path": "unused"}))


def arguments_for(settings: dict[str, Any]) -> list[str]:
    """Python values as flags. A class stands for its import path."""
    flags = [f"--{key}={_text(value)}" for key, value in settings.items() if key not in ("resume", "set")]
    return flags + _set_flags(settings.get("set"), "set") + ["--resume"] * bool(settings.get("resume"))


def with_defaults(record: dict[str, Any]) -> dict[str, Any]:
    """A part's record as a config would resolve it, or as it is if no config could give it."""
    parser = _Parser()
    parser.add_argument("--part", type=Part)
    try:
        return _as_plain_values(parser, parser.parse_args(arguments_for({"part": record})))["part"]
    except TorchsegError:
        return record


def _set_flags(overrides: Any, source: object) -> list[str]:
    require(isinstance(overrides or {}, dict), f"{source}: expected a mapping, such as {{boundary_learning.rounds: 3}}")
    return [f"--set={key}={_text(value)}" for key, value in (overrides or {}).items()]


def _parsed(parser: _Parser, arguments: list[str], configs: list[dict[Path, str]]) -> jsonargparse.Namespace:
    try:
        return parser.parse_args([*_DEFAULT_CLASSES, *arguments])
    except TorchsegError as error:
        message = _blame_a_file(configs[0] if configs else {}) or str(error)  # a later file may depend on flags
        raise TorchsegError(message + suggestion(str(error), arguments)) from error


def _as_plain_values(parser: _Parser, parsed: jsonargparse.Namespace) -> dict[str, Any]:
    return yaml.safe_load(parser.dump(parsed, skip_unset=False, skip_validation=True))


def _overridden_stages(arguments: list[str], overrides: list[Override], configs: list[dict[Path, str]]) -> list[str]:
    """Flags that give the lists of stages again, with the overrides applied."""
    parser, silent = _parser(), [argument for argument in arguments if not argument.startswith("--print_config")]
    config = _as_plain_values(parser, _parsed(parser, silent, configs))
    for override in overrides:
        stage, own = overridden_stage(config, override), _stage_parser()
        flags = arguments_for({"stage": stage, f"stage.{override.key.partition('.')[2]}": override.text})
        try:
            stage |= _as_plain_values(own, own.parse_args(flags))["stage"]
        except TorchsegError as error:
            reason = re.sub(r'Parser key "[\w.]+": ', "", str(error))
            raise TorchsegError(f"--set {override.key}: {reason}") from error
    return arguments_for({key: config[key] for key in STAGE_LISTS})


def _text(value: Any) -> str:
    value = _plain(value) if isinstance(value, type | Path) else value
    return value if isinstance(value, str) else json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    """An object within a part's settings is built again from its record."""
    if isinstance(value, type):
        require_importable(value)
        return path_of(value)
    advice = "audio in memory belongs in data.waveforms" if is_waveform(value) else "give the whole part as an object"
    record = plain(value)
    require(not any(obstacles(record)), f"a config cannot hold this {type(value).__name__}; {advice}")
    return record


def _parser() -> _Parser:
    own_parts()  # imports them, so that flags can name them briefly
    parser = _Parser(prog="torchseg train", description="Find the words in untranscribed speech.", allow_abbrev=False)
    presets = ", ".join(preset_names())
    parser.add_argument("--config", action="config", help=f"A YAML file or a preset ({presets}); later ones override.")
    parser.add_argument("--out", type=str | None, help="The run folder; by default a new one below ./runs.")
    parser.add_argument("--resume", action="store_true", help="Go on with the run in --out.")
    # `split_overrides` has already taken this flag out; it is declared for the help.
    parser.add_argument("--set", metavar="STAGE.KEY=VALUE", help="Change one setting of a stage; may be repeated.")
    parser.add_argument("--data", type=Data)
    hints = get_type_hints(Recipe)
    documentation = "".join(kind.__doc__ or "" for kind in Recipe.__mro__)
    described = dict(re.findall(r"^ {8}(\w+): (.+)$", documentation, re.MULTILINE))
    for field in fields(Recipe):
        default = None if field.default is MISSING else field.default
        parser.add_argument(f"--{field.name}", type=hints[field.name], default=default, help=described.get(field.name))
    parser.add_argument("--callbacks", type=list[Callback], default=[], help="Further observers of the run.")
    parser.add_argument("--hardware", type=Hardware)
    return parser


def _stage_parser() -> _Parser:
    """A parser for one stage. The whole config's parser mixes a stage's errors with those of other possible types."""
    parser = _Parser()
    parser.add_argument("--stage", type=Stage)
    return parser


def _instantiate(parser: _Parser, parsed: jsonargparse.Namespace) -> Any:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(parsed.seed % 2**63)  # for the initial weights of any network
        try:
            return parser.instantiate(parsed)
        except (ValueError, TypeError) as error:
            raise TorchsegError(_one_line(_blame_a_stage(parsed) or str(error))) from error


def _blame_a_stage(parsed: jsonargparse.Namespace) -> str | None:
    """The error of the first stage that cannot be built, if there is one."""
    for _, name, stage in listed_stages(parsed):
        try:
            _stage_parser().instantiate(jsonargparse.Namespace(stage=stage))
        except (ValueError, TypeError) as error:
            return f"{name}: {error}"
    return None


def _with_files_inlined(arguments: Sequence[str], configs: list[dict[Path, str]], earlier: bool) -> Iterator[str]:
    """Read each `--config` here, for presets, includes and encodings that jsonargparse does not know.

    `configs` collects each one's files, with the flags that stand for them.
    """
    remaining = iter(arguments)
    for argument in remaining:
        flag, _, name = argument.partition("=")
        if flag == "--config":
            configs.append({})
            for path, settings in read_config(name or next(remaining, ""), earlier=earlier):
                require_buildable(settings, path)
                overrides = _set_flags(settings.pop("set", None), f"{path}: set")
                configs[-1][path] = f"--config={json.dumps(current_classes(settings), default=str)}"
                yield from (configs[-1][path], *overrides)
        else:
            yield argument


def _with_current_classes(arguments: Iterable[str]) -> Iterator[str]:
    """Flags may name a stage as an earlier release did."""
    flag = ""
    for argument in arguments:
        flag, equals, value = argument.partition("=") if argument.startswith("--") else (flag, "", argument)
        with suppress(yaml.YAMLError):  # the parser reports it
            if re.fullmatch(r"--(preparation|refinement)(\+|\.help|\.class_path)?", flag):
                given = yaml.safe_load(value)
                if (current := current_classes(given)) != given:
                    argument = (flag + equals) * bool(equals) + _text(current)
        yield argument


def _with_examples_gathered(arguments: Iterable[str]) -> list[str]:
    """A repeated `--data.examples` becomes one list, since the parser would keep only the last."""
    kept, paths, place, remaining = list[str](), list[str](), 0, iter(arguments)
    for argument in remaining:
        flag, equals, value = argument.partition("=")
        if flag != "--data.examples":
            kept.append(argument)
            continue
        require(equals or (value := next(remaining, "--"))[:2] != "--", f"{flag} needs a file or a folder")
        paths, place = [*paths, value] * (value not in ("", "null")), len(kept)
        kept.append(f"{flag}={value}")
    if len(paths) > 1:
        kept[place] = f"--data.examples={json.dumps(paths)}"
    return kept


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def _blame_a_file(files: dict[Path, str]) -> str | None:
    """The error of the first file that cannot be parsed, if there is one."""
    for count, path in enumerate(files, 1):
        try:
            _parser().parse_args([*_DEFAULT_CLASSES, *list(files.values())[:count]])
        except TorchsegError as error:
            return f"{path}: {error}"
    return None


def _unused_folder(name: str) -> Path:
    return next(path for number in range(1, 10**6) if not (path := Path("runs", f"{name}-{number}")).exists())


def _one_line(message: str) -> str:
    message = re.sub(r"Given value: \[.*", "", message, flags=re.DOTALL)  # a whole list of stages would hide the cause
    lines = [line.strip(" -") for line in message.splitlines()]
    noise = re.compile(
        r"^(Subtypes|Errors|Given value( type|: Name)|Expected a <class '(None|list'>$)|Does not validate)"
    )
    return re.sub(r"\s+", " ", " ".join(dict.fromkeys(line for line in lines if line and not noise.match(line))))[:400]
