"""What a finished run leaves in its folder."""

import logging
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchseg import files
from torchseg.corpus import Corpus
from torchseg.export.tables import write_lexicon, write_utterances
from torchseg.features import Speech
from torchseg.metrics import Scorer
from torchseg.report import write_report
from torchseg.runner.callbacks import Stage
from torchseg.runner.recipe import Recipe
from torchseg.runner.rounds import Round
from torchseg.runner.scoring import Metrics, describe
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)


@dataclass
class Results:
    corpus: Corpus
    speech: Speech
    normalisation: dict[str, Any]
    stages: list[Stage] = field(default_factory=list)
    last_round: Round | None = None  # that did not collapse
    refinement: dict[str, Any] | None = None

    @property
    def segmentation(self) -> Segmentation:
        return next(stage for stage in reversed(self.stages) if not stage.collapsed).segmentation

    def write(self, folder: Path, recipe: Recipe, metrics: Metrics) -> None:
        began, tokens = time.perf_counter(), self.segmentation
        model = {
            "sample_rate": self.corpus.sample_rate,
            "normalisation": self.normalisation,
            "refinement": self.refinement,
        }
        if last := self.last_round:
            files.save(folder / "embedder.pt", {"state": last.fitted["state"]})
            order = last.lexicon["counts"].argsort(descending=True, stable=True)  # cluster 0 is the largest
            model["lexicon"] = {name: value[order] for name, value in last.lexicon.items()}
            model |= {"round": last.embedded_in, "noise": recipe.noise * last.fitted["spread"]}
            if not self.refinement:
                tokens = replace(tokens, cluster=np.argsort(order.numpy())[tokens.cluster])
        tokens.write(folder / "segments.tsv")
        write_lexicon(folder / "lexicon.tsv", tokens, self.corpus)
        write_utterances(folder / "utterances.tsv", self.corpus)
        files.save(folder / "frames.pt", self.speech.state())
        files.save(folder / "model.pt", model)

        scores = metrics.score(tokens)
        matrix = metrics.scorer.mapping_matrix(tokens) if isinstance(metrics.scorer, Scorer) else None
        curves = {stage.name: stage.histories for stage in self.stages}
        write_report(folder / "report", self.corpus, tokens, curves, scores, matrix)
        metrics.seconds["results"] = time.perf_counter() - began
        metrics.write(folder / "metrics.json", scores, self.corpus.skipped)

        log.info(
            "Found %d tokens of %d word types; %d types make up 90%% of them",
            len(tokens),
            len(tokens.by_cluster()),
            len(tokens.covering(0.9)),
        )
        if metrics.scorer:
            log.info("Against the reference: %s", describe([scores]))
        if self.corpus.skipped:
            log.warning("%d unreadable utterance(s) were skipped; metrics.json lists them", len(self.corpus.skipped))
        log.info(
            "Segments: %s\nListen:   %s\nCurves:   tensorboard --logdir %s",
            folder / "segments.tsv",
            folder / "report" / "index.html",
            folder,
        )
