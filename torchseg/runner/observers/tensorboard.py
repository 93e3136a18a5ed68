"""TensorBoard events: one run for each chain, so that their curves are overlaid."""

from pathlib import Path
from typing import Any

import torch
from torch.nn.functional import pad

from torchseg.corpus import Corpus
from torchseg.results.metrics import Scorer, TranscriptScorer
from torchseg.results.report import figures
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.observers.scoring import HEADLINES, describe_stuck, is_clustered, scores_of
from torchseg.stages.reporting import StageResult, Step

_AUDIO_CLUSTERS = 10  # the largest clusters, whose sound is logged after each stage
_CLIPS_PER_CLUSTER = 5


class TensorBoard(Callback):
    def __init__(self, folder: Path, corpus: Corpus, scorer: Scorer | TranscriptScorer | None) -> None:
        self.folder, self.corpus, self.scorer = folder, corpus, scorer
        self._writers: dict[str, Any] = {}

    def _writer(self, name: str, step: int) -> Any:
        from torch.utils.tensorboard import SummaryWriter  # slow to import

        name = name.replace(" ", "-")
        if name not in self._writers:  # purging hides what a killed run logged after its last checkpoint
            self._writers[name] = SummaryWriter(str(self.folder / name), purge_step=step, flush_secs=5, max_queue=1000)
        return self._writers[name]

    def on_training_step(self, stage: str, step: int, loss: float) -> None:
        self._writer(f"embedder-{stage}", step).add_scalar("embedder/loss", loss, step)

    def on_scalar(self, stage: str, name: str, step: int, value: float) -> None:
        self._writer(f"own-{stage}", 0).add_scalar(name, value, step)

    def on_step(self, step: Step) -> None:
        writer = self._writer(step.curve, step.number)
        for name, value in step.statistics.items():
            writer.add_scalar(f"model/{name}", value, step.number)
        for name, value in scores_of(self.scorer, step.segmentation).items():
            if name in HEADLINES or name.startswith(("lexicon", "entry")):
                writer.add_scalar(f"scores/{name}", value, step.number)

    def on_stage_end(self, stage: StageResult) -> None:
        if stage.agreement:
            writer = self._writer("agreement", stage.last_step)
            for name, value in (stage.agreement.figures | {"stuck_chains": len(stage.agreement.stuck)}).items():
                writer.add_scalar(f"agreement/{name}", value, stage.last_step)
            if said := [f"{stage.name}: {describe_stuck(stage, chain)}" for chain in stage.agreement.stuck]:
                writer.add_text("agreement/stuck", "\n\n".join(said), stage.last_step)
        if not is_clustered(stage.segmentation):
            return
        writer, tokens = self._writer("lexicon", stage.last_step), stage.segmentation
        if self.scorer:
            figure = figures.mapping_matrix(*self.scorer.mapping_matrix(tokens), stage.name, self.scorer.unit)
            writer.add_image("mapping_matrix", figures.pixels(figure), stage.last_step, dataformats="HWC")
        utterances, rate = self.corpus.by_id(), self.corpus.sample_rate
        for rank, rows in enumerate(list(tokens.by_cluster().values())[:_AUDIO_CLUSTERS]):
            clips = [
                utterances[name].read(start, end, rate) for name, start, end, _ in tokens[rows[:_CLIPS_PER_CLUSTER]]
            ]
            sound = torch.cat([pad(0.9 * clip / (clip.abs().max() + 1e-9), (0, rate // 4)) for clip in clips])
            writer.add_audio(f"largest_clusters/{rank}", sound, stage.last_step, rate)
        for writer in self._writers.values():
            writer.flush()

    def on_end(self) -> None:
        for writer in self._writers.values():
            writer.close()
