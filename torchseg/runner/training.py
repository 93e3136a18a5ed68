"""A whole run, from the corpus to the files in the run folder."""

import logging
import time
from contextlib import ExitStack
from pathlib import Path

from torchseg import files, scratch
from torchseg.corpus import Corpus
from torchseg.corpus.examples import Examples
from torchseg.errors import require
from torchseg.export.tables import write_lexicon, write_utterances
from torchseg.features import Speech
from torchseg.features.amount import speech_minutes
from torchseg.graph.nearest import nearest_clusters
from torchseg.graph.trust import Trust
from torchseg.metrics import Scorer
from torchseg.observers.scoring import Metrics, describe, read_scorer
from torchseg.observers.tensorboard import TensorBoard
from torchseg.report import listed_clusters, write_report
from torchseg.runner.context import RunContext
from torchseg.runner.frontend import data_digest, extract_features
from torchseg.runner.outlook import announce
from torchseg.runner.processes import processes_of
from torchseg.settings.parsing import Config
from torchseg.settings.saved import keep_earlier_presets
from torchseg.stages.base import Analysis
from torchseg.storage.cache import Cache
from torchseg.storage.folder import RunFolder
from torchseg.storage.model import SavedModel, upgrade_checkpoints
from torchseg.text import counted

log = logging.getLogger(__name__)


def run(config: Config) -> None:
    recipe, folder, began = config.recipe, RunFolder(config.out), time.perf_counter()
    cache = Cache(config.hardware.cache, config.hardware.cache_gb)
    if config.resume:
        keep_earlier_presets(config, folder.settings())
    with processes_of(config.hardware) as processes, ExitStack() as stack:
        stack.enter_context(processes.holding(lambda: folder.claimed(config.resolved, config.resume)))
        corpus = processes.once(config.data.corpus)
        scorer = read_scorer(config.data, corpus)
        digest = processes.once(lambda: data_digest(corpus, recipe))
        processes.once(lambda: folder.check_data(digest))
        if processes.once(lambda: folder.is_complete(config.resolved)):
            log.info("%s is already complete", folder.path)
            return
        stack.enter_context(scratch.kept_in(cache.folder))
        corpus, speech = processes.once(lambda: extract_features(corpus, digest, recipe, cache, processes.device))
        recipe.load_weights()
        processes.once(lambda: folder.begin(config.resolved, digest))
        processes.once(lambda: upgrade_checkpoints(folder, speech))

        metrics = Metrics(scorer, {"features": time.perf_counter() - began})
        callbacks = [metrics, TensorBoard(folder.path / "tensorboard", corpus, scorer), *config.callbacks]
        for callback in callbacks:
            stack.callback(callback.on_end)
        context, stages = RunContext(recipe.seed, processes, folder, cache, callbacks), recipe.stages()

        announce(stages, speech)
        analysis = Analysis(speech)
        for name, stage in stages.items():
            context.name = name
            analysis = stage.learn(analysis, context)

        require(context.results, "the refinement gave up, and there were no rounds; loosen its settings")
        if processes.leads:
            states = {name: stage.state_dict() for name, stage in stages.items()}
            clusters = list(analysis.segmentation.by_cluster())
            normalisation, calibration = recipe.normalisation.state_dict(), dict(recipe.features.calibration)
            model = SavedModel(corpus.sample_rate, normalisation, states, clusters, calibration)
            _write_results(folder.path, corpus, speech, analysis, model, metrics)
            cache.prune()
        processes.wait()


def _write_results(
    folder: Path,
    corpus: Corpus,
    speech: Speech,
    analysis: Analysis,
    model: SavedModel,
    metrics: Metrics,
    examples: Examples | None = None,
) -> None:
    began, tokens = time.perf_counter(), model.numbered(analysis.segmentation)
    trust = Trust.of(analysis.speech, analysis.speech.spans(tokens), tokens.cluster)
    confidence = trust.confidence
    tokens.write(folder / "segments.tsv")
    write_lexicon(folder / "lexicon.tsv", tokens, confidence, corpus, names=model.names)
    write_utterances(folder / "utterances.tsv", corpus)
    files.save(folder / "frames.pt", speech.state())
    files.save(folder / "model.pt", vars(model))

    scores = metrics.score(tokens, confidence)
    matrix = metrics.scorer.mapping_matrix(tokens) if isinstance(metrics.scorer, Scorer) else None
    minutes = speech_minutes(speech)
    nearest = nearest_clusters(analysis.speech, tokens, listed_clusters(tokens, confidence, model.names))
    findings = tokens, metrics.curves, scores, matrix, confidence, str(trust), minutes
    write_report(folder / "report", corpus, *findings, names=model.names, examples=examples, nearest=nearest)
    metrics.seconds["results"] = time.perf_counter() - began
    metrics.write(folder / "metrics.json", scores | trust.figures | {"speech_minutes": minutes}, corpus)

    counts = counted(len(tokens), "token"), counted(len(model.clusters), "word type")
    log.info("Found %s of %s; 90%% of them are of %s", *counts, counted(len(tokens.covering(0.9)), "type"))
    log.info("%s", trust)
    if trust.lumped:
        log.warning(
            "This speech seems to hold far more words than these clusters; `--config auto` finds rare words too"
        )
    if metrics.scorer:
        log.info("Against the reference: %s", describe([scores]))
    if corpus.skipped:
        log.warning("Skipped %s; see metrics.json", counted(len(corpus.skipped), "unreadable utterance"))
    places = folder / "segments.tsv", folder / "report" / "index.html", folder
    log.info("Segments: %s\nListen:   %s\nCurves:   tensorboard --logdir %s", *places)
