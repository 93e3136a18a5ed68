"""The content of `model.pt`, and the migration of format 1, which stored the rounds and one refinement apart."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from torchseg._support import files
from torchseg.features import Speech
from torchseg.runner.storage.folder import RunFolder
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.context import State


@dataclass(frozen=True)
class SavedModel:
    sample_rate: int
    normalisation: State
    stages: dict[str, State]  # by name
    clusters: list[int | str]  # the last stage's labels, the largest cluster first
    calibration: State = field(default_factory=dict)  # what the features learned from the corpus
    names: dict[int, str] = field(default_factory=dict)  # by cluster number, where examples gave any

    def numbered(self, tokens: Segmentation) -> Segmentation:
        """Give the tokens the run's cluster numbers. Labels that training did not see get the next unused numbers."""
        labels = dict.fromkeys([*self.clusters, *tokens.by_cluster()])
        numbers = {label: number for number, label in enumerate(labels)}
        return replace(tokens, cluster=np.array([numbers[label] for label in tokens.cluster.tolist()], np.int64))


def load_model(folder: Path) -> SavedModel:
    saved = files.load(folder / "model.pt")
    if "stages" in saved:
        return SavedModel(**saved)
    tokens, stages = Segmentation.read(folder / "segments.tsv"), {"refinement": saved["refinement"]}
    if "round" in saved:
        parts = {"embedder": files.load(folder / "embedder.pt")["state"], "lexicon": saved["lexicon"]}
        stages["rounds"] = {f"{part}.{name}": value for part in parts for name, value in parts[part].items()}
        stages["rounds"]["_extra_state"] = {"round": saved["round"], "noise": saved["noise"], "tokens": tokens.state()}
    return SavedModel(saved["sample_rate"], saved["normalisation"], stages, list(range(tokens.cluster.max() + 1)))


def upgrade_checkpoints(folder: RunFolder, speech: Speech) -> None:
    """Convert a refinement's checkpoint of format 1, which had another name and gave its tokens' times in frames."""
    new = folder.checkpoints("refinement", "state")
    for path in [] if new.path(0).exists() else new.folder.glob("*-step-0.pt"):
        if saved := folder.checkpoints("refinement", path.name.partition("-")[0]).load():
            start, end, clusters, scores = (column.numpy() for column in saved["tokens"])
            new.save(0, saved | {"tokens": speech.segmentation(Spans(start, end), clusters, scores).state()})
