"""TensorBoard events: one run for each chain, so that their curves are overlaid."""

from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import pad

from torchseg.corpus import Corpus
from torchseg.results.metrics import Scorer, TranscriptScorer
from torchseg.results.report import figures
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.observers.events import EventFile
from torchseg.runner.observers.scoring import HEADLINES, describe_stuck, is_clustered, scores_of
from torchseg.stages.reporting import StageResult, Step

_AUDIO_CLUSTERS = 10  # the largest clusters, whose sound is logged after each stage
_CLIPS_PER_CLUSTER = 5


class TensorBoard(Callback):
    def __init__(self, folder: Path, corpus: Corpus, scorer: Scorer | TranscriptScorer | None) -> None:
        self.folder, self.corpus, self.scorer = folder, corpus, scorer
        self._files = dict[str, EventFile]()

    def _file(self, name: str, first_step: int) -> EventFile:
        if (name := name.replace(" ", "-")) not in self._files:
            self._files[name] = EventFile(self.folder / name, first_step)
        return self._files[name]

    @cached_property
    def _summary(self) -> Any:
        from torch.utils.tensorboard import summary  # slow to import

        return summary

    def on_training_step(self, stage: str, step: int, loss: float) -> None:
        self._file(f"embedder-{stage}", step).add(self._summary.scalar("embedder/loss", loss), step)

    def on_scalar(self, stage: str, name: str, step: int, value: float) -> None:
        self._file(f"own-{stage}", 0).add(self._summary.scalar(name, value), step)

    def on_step(self, step: Step) -> None:
        file = self._file(step.curve, step.number)
        for name, value in step.statistics.items():
            file.add(self._summary.scalar(f"model/{name}", value), step.number)
        for name, value in scores_of(self.scorer, step.segmentation).items():
            if name in HEADLINES or name.startswith(("lexicon", "entry")):
                file.add(self._summary.scalar(f"scores/{name}", value), step.number)

    def on_stage_end(self, stage: StageResult) -> None:
        if stage.agreement:
            file = self._file("agreement", stage.last_step)
            for name, value in (stage.agreement.figures | {"stuck_chains": len(stage.agreement.stuck)}).items():
                file.add(self._summary.scalar(f"agreement/{name}", value), stage.last_step)
            if said := [f"{stage.name}: {describe_stuck(stage, chain)}" for chain in stage.agreement.stuck]:
                file.add(self._summary.text("agreement/stuck", "\n\n".join(said)), stage.last_step)
        if not is_clustered(stage.segmentation):
            return
        file, tokens = self._file("lexicon", stage.last_step), stage.segmentation
        if self.scorer:
            figure = figures.mapping_matrix(*self.scorer.mapping_matrix(tokens), stage.name, self.scorer.unit)
            file.add(self._summary.image("mapping_matrix", figures.pixels(figure), dataformats="HWC"), stage.last_step)
        utterances, rate = self.corpus.by_id(), self.corpus.sample_rate
        for rank, rows in enumerate(list(tokens.by_cluster().values())[:_AUDIO_CLUSTERS]):
            clips = [
                utterances[name].read(start, end, rate) for name, start, end, _ in tokens[rows[:_CLIPS_PER_CLUSTER]]
            ]
            sound = torch.cat([pad(0.9 * clip / (clip.abs().max() + 1e-9), (0, rate // 4)) for clip in clips])
            file.add(self._summary.audio(f"largest_clusters/{rank}", sound, rate), stage.last_step)

    def on_end(self) -> None:
        for file in self._files.values():
            file.close()
