"""The files that a run ends with, and the summary that it logs."""

import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchseg._support import files
from torchseg._support.text import counted
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.examples import Examples
from torchseg.features import Speech
from torchseg.features.amount import speech_minutes
from torchseg.posterior import TOLERANCE_MS, Boundaries, packed
from torchseg.results.confidence.trust import Trust
from torchseg.results.export.tables import write_examples, write_lexicon, write_translations, write_utterances
from torchseg.results.metrics import Scorer
from torchseg.results.report import listed_clusters, write_report
from torchseg.results.report.nearest import nearest_clusters
from torchseg.results.suggestions import suggest
from torchseg.runner.observers.scoring import Metrics, describe
from torchseg.runner.settings.recipe import NAMING, Recipe
from torchseg.runner.storage.folder import RunFolder
from torchseg.runner.storage.frames import save_speech
from torchseg.runner.storage.model import SavedModel
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.supervision.naming import Naming

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Results:
    corpus: Corpus
    speech: Speech  # as the front end gave it
    examples: Examples
    sentences: Segmentation  # the transcribed ones that fit their audio
    translations: Segmentation
    recipe: Recipe
    stages: dict[str, Stage]
    analysis: Analysis  # as the last stage left it
    metrics: Metrics

    def write(self, run: RunFolder) -> None:
        began, folder, (model, checks) = time.perf_counter(), run.path, self._model()
        tokens = model.numbered(self.analysis.segmentation)
        save_speech(folder / "frames.pt", self.speech, self.recipe.normalisation.resolution)
        files.save(folder / "model.pt", vars(model))
        if self.analysis.posterior:
            files.save(folder / "samples.pt", packed(self.analysis.posterior.samples))
        with run.writing():
            trust, scores, figures = self._write_for_people(folder, tokens, model, checks)
        self.metrics.seconds["results"] = time.perf_counter() - began
        self.metrics.write(folder / "metrics.json", scores | trust.figures | figures, self.corpus)
        self._summarise(folder, tokens, model, trust, scores)

    def _write_for_people(
        self, folder: Path, tokens: Segmentation, model: SavedModel, checks: np.ndarray | None
    ) -> tuple[Trust, dict[str, float], dict[str, Any]]:
        """The tables and the report. Returns the trust, the scores and the other figures of metrics.json."""
        corpus, prepared, metrics = self.corpus, self.analysis.speech, self.metrics
        trust = self.recipe.confidence(prepared, prepared.spans(tokens), tokens.cluster, checks, self.analysis.embed)
        confidence = trust.confidence
        tokens.write(folder / "segments.tsv")
        boundaries = self._write_boundaries(folder, tokens)
        glosses = self.recipe.glosser(tokens, self.translations) if self.translations else {}
        spellings = self.analysis.spellings and self.analysis.spellings.at(prepared.spans(tokens))
        suggestions = suggest(spellings, tokens.cluster, glosses)
        write_lexicon(folder / "lexicon.tsv", tokens, confidence, corpus, model.names, suggestions)
        if self.translations:
            write_translations(folder / "translations.tsv", self.translations)
        write_utterances(folder / "utterances.tsv", corpus)
        if self.examples:
            write_examples(folder / "examples.tsv", self.examples)

        scores, minutes = metrics.score(tokens, confidence), speech_minutes(self.speech)
        matrix = metrics.scorer.mapping_matrix(tokens) if isinstance(metrics.scorer, Scorer) else None
        listed = listed_clusters(tokens, confidence, model.names)
        nearest = nearest_clusters(prepared, tokens, listed, self.recipe.confidence.slices, embed=self.analysis.embed)
        findings = tokens, metrics.curves, scores, matrix, confidence, str(trust), minutes
        write_report(
            folder / "report",
            corpus,
            *findings,
            names=model.names,
            examples=self.examples,
            nearest=nearest,
            suggestions=suggestions,
            sentences=self.sentences,
            translations=self.translations,
            boundaries=boundaries,
        )
        sizes = {"speech_minutes": minutes, "word_duration": round(float((tokens.end - tokens.start).mean()), 3)}
        labels = {"examples": self.examples.figures} if self.examples else {}
        if self.translations:
            labels["translations"] = {"sentences": len(self.translations), "glosses": len(glosses)}
            counts = counted(len(self.translations), "sentence"), counted(len(glosses), "type")
            log.info("The translations of %s gave glosses to %s; see lexicon.tsv", *counts)
        return trust, scores, sizes | labels

    def _write_boundaries(self, folder: Path, tokens: Segmentation) -> Boundaries | None:
        if not (posterior := self.analysis.posterior):
            return None
        speech = self.analysis.speech
        frames, probability, _ = posterior.cuts.with_those_of(
            speech.spans(tokens), TOLERANCE_MS / 1000 * speech.frame_rate
        )
        places = speech.segmentation(Spans(frames, frames), frames)
        (boundaries := Boundaries(places.utterance, places.start, probability)).write(folder / "boundaries.tsv")
        return boundaries

    def _model(self) -> tuple[SavedModel, np.ndarray | None]:
        """The model to save, and how many examples in each cluster have its name and how many do not."""
        states = {name: stage.state_dict() for name, stage in self.stages.items()}
        clusters = list(self.analysis.segmentation.by_cluster())
        normalisation, calibration = self.recipe.normalisation.state_dict(), dict(self.recipe.features.calibration)
        model = SavedModel(self.corpus.sample_rate, normalisation, states, clusters, calibration)
        if isinstance(naming := self.stages.get(NAMING), Naming):
            return replace(model, names=naming.names_of(clusters)), naming.checks_of(clusters)
        return model, None

    def _summarise(self, folder: Path, tokens: Segmentation, model: SavedModel, trust: Trust, scores: dict) -> None:
        counts = counted(len(tokens), "token"), counted(len(model.clusters), "word type")
        log.info("Found %s of %s; 90%% of them are of %s", *counts, counted(len(tokens.covering(0.9)), "type"))
        if self.examples:
            share = 100 * np.isin(tokens.cluster, list(model.names)).mean()
            log.info("The examples named %s, with %.0f%% of the tokens", counted(len(model.names), "type"), share)
        log.info("%s", trust)
        if trust.lumped:
            finds_rare_words = any(isinstance(stage, GraphClustering) for stage in self.stages.values())
            advice = "more speech would help most" if finds_rare_words else "`--config auto` finds rare words too"
            log.warning("This speech seems to hold far more words than these clusters; %s", advice)
        if self.metrics.scorer:
            where = ", in the speech without examples" * bool(self.examples)
            log.info("Against the reference%s: %s", where, describe([scores]))
        if self.corpus.skipped:
            log.warning("Skipped %s; see metrics.json", counted(len(self.corpus.skipped), "unreadable utterance"))
        places = folder / "segments.tsv", folder / "report" / "index.html", folder
        log.info("Segments: %s\nListen:   %s\nCurves:   tensorboard --logdir %s", *places)
