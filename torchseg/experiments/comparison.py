"""Two runs side by side."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from torchseg._support.text import counted, read_text
from torchseg.errors import TorchsegError, require
from torchseg.results.export.tables import read_utterances
from torchseg.runner.settings.overrides import STAGE_LISTS, listed_stages
from torchseg.runner.settings.presets import flattened
from torchseg.runner.storage.folder import RunFolder
from torchseg.segmentation import Segmentation
from torchseg.stages.agreement import agreement

_CLASS = ".class_path"
Pairs = dict[str, tuple[Any, Any]]  # None where a run lacks the value


class Comparison(NamedTuple):
    runs: tuple[str, str]
    settings: Pairs  # those that differ
    agreement: dict[str, float]  # in percent, on the utterances that both have
    scores: Pairs
    notes: list[str]

    def __str__(self) -> str:
        rows: list[tuple[str, ...]] = [("Settings that differ" if self.settings else "No settings differ", *self.runs)]
        rows += [(f"  {key}", *map(_setting, values)) for key, values in self.settings.items()]
        rows += [("", "", ""), ("Scores", *self.runs)]
        rows += [(f"  {key}", *map(_score, values)) for key, values in self.scores.items()]
        widths = [max(len(row[column]) for row in rows) for column in range(2)]
        lines = [f"{key:<{widths[0]}}  {first:<{widths[1]}}  {second}".rstrip() for key, first, second in rows]
        if own := self.agreement:
            lines += ["", f"Agreement, on {counted(int(own['utterances']), 'utterance')}"]
            lines.append(f"  cuts      {own['cuts']:5.1f}  (boundary F)")
            lines.append(f"  clusters  {own['clusters']:5.1f}  (adjusted Rand index)")
        return "\n".join([*lines, *[""] * bool(self.notes), *self.notes])


def compare(first: Path, second: Path) -> Comparison:
    """Only tables and settings are read, so neither run needs `trust`."""
    folders, notes = (first, second), list[str]()
    for folder in folders:
        if (folder / "run.json").exists() and not (folder / "metrics.json").exists():
            raise TorchsegError(f"{folder} is not finished; {RunFolder(folder).how_to_resume}")
        require(
            (folder / "segments.tsv").exists(), f"{folder} was not made by train or segment: it has no segments.tsv"
        )
    tokens = [Segmentation.read(folder / "segments.tsv") for folder in folders]
    ours, theirs = ({own.id for own in read_utterances(folder / "utterances.tsv")} for folder in folders)
    agreed = dict[str, float]()
    if shared := ours & theirs:
        found = agreement(*(own.without(ours ^ theirs) for own in tokens))
        agreed = {"utterances": len(shared)} | {name: round(value, 1) for name, value in found._asdict().items()}
    if ours != theirs:
        notes.append(f"The runs have {len(ours):,} and {len(theirs):,} utterances, and share {len(shared):,} by name.")
    trained = [(folder / "run.json").exists() for folder in folders]
    notes += [
        f"{own} was made by segment, so it has no settings." for own in folders if not trained[folders.index(own)]
    ]
    settings = _differences(*map(_settings, folders)) if all(trained) else {}
    if any(key.startswith(("data.alignments", "data.transcripts", "data.examples")) for key in settings):
        notes.append("Their references or examples differ, so their scores may not be of the same speech.")
    scores = _paired(*map(_scores, folders, tokens))
    return Comparison((str(first), str(second)), settings, agreed, scores, notes)


def _settings(folder: Path) -> dict[str, Any]:
    """A stage in a list goes by its class, as in `--set`, or by its place if the class occurs twice."""
    config = dict.fromkeys(STAGE_LISTS) | RunFolder(folder).config()
    stages = list(listed_stages(config))
    kinds = [kind for _, kind, _ in stages]
    named = {kind if kinds.count(kind) == 1 else place: stage for place, kind, stage in stages}
    return flattened({key: value for key, value in config.items() if key not in STAGE_LISTS} | named)


def _differences(first: dict[str, Any], second: dict[str, Any]) -> Pairs:
    """A part of another class is one difference, and not one for each setting that only one of the two has."""
    differing = {key: pair for key, pair in _paired(first, second).items() if pair[0] != pair[1]}
    replaced = tuple(key.removesuffix(_CLASS) + "." for key in differing if key.endswith(_CLASS))
    return {
        key.removesuffix(_CLASS): tuple(own and own.removeprefix("torchseg.") for own in pair)
        if key.endswith(_CLASS)
        else pair
        for key, pair in differing.items()
        if (key in first and key in second) or not key.removesuffix(_CLASS).startswith(replaced)
    }


def _scores(folder: Path, tokens: Segmentation) -> dict[str, Any]:
    counts = {"tokens": len(tokens), "clusters": len(set(tokens.cluster.tolist()))}
    if not (path := folder / "metrics.json").exists():
        return counts
    try:
        metrics = dict(json.loads(read_text(path)))
    except (json.JSONDecodeError, TypeError) as error:
        raise TorchsegError(f"{path} is damaged ({error})") from error
    return {name: value for name, value in metrics.items() if isinstance(value, int | float)} | counts


def _paired(first: dict[str, Any], second: dict[str, Any]) -> Pairs:
    return {key: (first.get(key), second.get(key)) for key in first | second}


def _setting(value: Any) -> str:
    return "-" if value is None else value if isinstance(value, str) else json.dumps(value)


def _score(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.{1 if value >= 2 else 2}f}"
