"""A finished run's stages, applied to new audio."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

from torchseg._support import files
from torchseg._support.devices import placed
from torchseg._support.fitted import restore_from
from torchseg._support.numerics import using
from torchseg.corpus import Corpus
from torchseg.embedders import Embedder
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.features.amount import describe_speech
from torchseg.features.frontend import Extracted, analyse
from torchseg.lexicon import Lexicon
from torchseg.runner.settings.recipe import NAMING, Recipe
from torchseg.runner.settings.saved import saved_recipe
from torchseg.runner.storage.folder import RunFolder
from torchseg.runner.storage.frames import load_speech
from torchseg.runner.storage.model import load_model
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.preparation import Preparation
from torchseg.stages.rounds.loop import part_of

log = logging.getLogger(__name__)


class FinishedRun:
    def __init__(self, folder: Path, trust: bool, recipe: Recipe | None = None) -> None:
        """`recipe` holds the run's parts, untrained; by default they are built from its config."""
        self.folder, self.recipe = (
            folder,
            recipe or saved_recipe(RunFolder(folder).config(), folder / "config.yaml", trust),
        )
        require((folder / "model.pt").exists(), f"{folder} is not finished; {RunFolder(folder).how_to_resume}")
        with self._repairable():
            self.model = load_model(folder)
        self.recipe.features.origin = RunFolder(folder).origin()
        self.recipe.features.calibration = self.model.calibration
        self.recipe.normalisation.restore(self.model.normalisation)

    @cached_property
    def stages(self) -> dict[str, Stage]:
        stages = self.recipe.stages(NAMING in self.model.stages)
        for name, stage in stages.items():
            if state := self.model.stages.get(name):
                restore_from(stage, state, self.folder / "model.pt")
        return stages

    @cached_property
    def speech(self) -> Speech:
        with self._repairable():
            return load_speech(self.folder / "frames.pt")

    @property
    def embedder(self) -> Embedder:
        require(self.recipe.rounds, f"{self.folder} had no rounds, so it has no embedder")
        return self.stages["rounds"].embedder  # type: ignore[return-value]

    def saved_embedder(self) -> Embedder:
        """A copy with the run's own weights, whatever has been done to `embedder` since."""
        (embedder := deepcopy(self.embedder).cpu()).restore(part_of(self.model.stages["rounds"], "embedder."))
        return embedder

    @property
    def lexicon(self) -> Lexicon:
        require(self.recipe.rounds, f"{self.folder} had no rounds, so it has no lexicon")
        return self.stages["rounds"].lexicon  # type: ignore[return-value]

    def extract_features(self, corpus: Corpus, own_statistics: bool = True) -> Extracted:
        if low := corpus.files_below(rate := self.model.sample_rate):
            log.warning(
                "Expect more errors where the audio lacks frequencies of the %d Hz training speech: %s", rate, low
            )
        with placed(self.recipe.features), using(self.recipe.numerics):
            speech, bad = analyse(corpus, self.recipe.features, self.recipe.detector, rate)
        if own_statistics:  # false for a search query, which is a single word
            describe_speech(speech, corpus)
        return Extracted(corpus.without(bad), self.recipe.normalisation(speech, own_statistics))

    def prepare(self, speech: Speech) -> Speech:
        """Apply the preparation stages, which gives the speech as the embedder sees it."""
        return self._transform(
            speech, [stage for stage in self.stages.values() if isinstance(stage, Preparation)]
        ).speech

    def segment(self, speech: Speech) -> Segmentation:
        return self.model.numbered(self._transform(speech, list(self.stages.values())).segmentation)

    @contextmanager
    def _repairable(self) -> Iterator[None]:
        try:
            yield
        except (files.DamagedFile, FileNotFoundError) as error:
            problem = f"{error.filename} is missing" if isinstance(error, OSError) else error
            raise files.DamagedFile(f"{problem}; to repair the run, {RunFolder(self.folder).how_to_resume}") from error

    def _transform(self, speech: Speech, stages: list[Stage]) -> Analysis:
        analysis = Analysis(speech)
        with using(self.recipe.numerics):
            for stage, following in zip_longest(stages, stages[1:]):
                if len(speech.stretches) and not (following and following.replaces(stage)):
                    analysis = stage.transform(analysis)
        return analysis
