"""Training every combination of some settings."""

import itertools
import json
import logging
import math
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import yaml

from torchseg._support.files import write_text
from torchseg._support.outputs import preserving
from torchseg._support.table import format_table
from torchseg.errors import TorchsegError, require
from torchseg.runner.observers.events import EventFile
from torchseg.runner.observers.scoring import HEADLINES
from torchseg.runner.settings.parsing import arguments_for, parse
from torchseg.runner.storage.cache import fingerprint
from torchseg.runner.training import run

log = logging.getLogger(__name__)
MAX_RUNS = 10_000


def finished(flags: Sequence[str], settings: dict[str, Any], out: Path) -> dict[str, Any]:
    """The metrics of a run, which is started or resumed unless it is complete."""
    config = parse([*flags, *arguments_for(settings | {"out": out}), "--resume"])
    log.info("== %s", out)
    run(config)
    return json.loads((out / "metrics.json").read_text("utf-8"))


def sweep(flags: Sequence[str], vary: Sequence[str], out: Path) -> str:
    """Write a run folder for each combination, TensorBoard hparams and `sweep.tsv`, and return that table."""
    from torch.utils.tensorboard import summary  # slow to import

    axes = dict(map(_axis, vary))
    require(len(axes) == len(vary), "--vary names a setting twice")
    require(math.prod(map(len, axes.values())) <= MAX_RUNS, f"a sweep is limited to {MAX_RUNS:,} runs")
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    for settings in grid:  # so that a bad value stops the sweep now, not after hours
        parse([*flags, *arguments_for({"set": settings})])
    rows: list[list[object]] = []
    for settings in grid:
        shown = {key: v if isinstance(v, int | float | str) else json.dumps(v) for key, v in settings.items()}
        label = ",".join(f"{key.rpartition('.')[2]}={value}" for key, value in shown.items())
        name = re.sub(r"[^\w.,=+-]", "_", label)[:100]
        name += "" if name == label else f"-{fingerprint(label)[:6]}"
        metrics = finished(flags, {"set": settings}, out / name)
        scores = {key: round(metrics[key], 1) for key in (*HEADLINES, "tokens", "clusters") if key in metrics}
        for stage in (stage for stage in metrics["rounds"] if "log_probability" in stage["mean"]):
            scores["log_probability"] = round(stage["chains"][stage["best_chain"]]["log_probability"], 3)
        with closing(EventFile(out / "hparams" / name, 0)) as events:
            for own in (*summary.hparams(shown, scores), *map(summary.scalar, scores, scores.values())):
                events.add(own, 0)
        rows.append([*shown.values(), *scores.values(), name])
        table = format_table([[*shown, *scores, "run"], *rows], for_spreadsheets=True)
        with preserving(out):
            write_text(out / "sweep.tsv", table)
    return table


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    try:
        parsed = yaml.safe_load(f"[{values}]")
    except yaml.YAMLError as error:
        raise TorchsegError(f"--vary {text}: the values are not a comma-separated list") from error
    require(key and parsed, f"--vary {text}: expected KEY=A,B,...")
    return key.lstrip("-"), parsed
