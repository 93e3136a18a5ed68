"""A whole run, from the corpus to the files in the run folder."""

import logging
import time
from contextlib import ExitStack
from functools import partial

from torchseg._support import scratch
from torchseg._support.devices import computing_on
from torchseg._support.numerics import using
from torchseg._support.part import scalars_to
from torchseg.corpus.annotations.word_lists import keep_word_list
from torchseg.corpus.copies import copies_in
from torchseg.errors import require
from torchseg.results.report.entries import MAX_HOURS
from torchseg.runner.aligning import aligned
from torchseg.runner.context import RunContext
from torchseg.runner.forecast import announce
from torchseg.runner.frontend import data_digest, extract_features
from torchseg.runner.observers.scoring import Metrics, read_reference, scorer_of
from torchseg.runner.observers.tensorboard import TensorBoard
from torchseg.runner.processes import processes_of
from torchseg.runner.results import Results
from torchseg.runner.settings.parsing import Config
from torchseg.runner.settings.saved import keep_earlier_presets
from torchseg.runner.storage.cache import Cache, fingerprint
from torchseg.runner.storage.folder import RunFolder
from torchseg.runner.storage.model import upgrade_checkpoints
from torchseg.stages.base import Analysis

log = logging.getLogger(__name__)


def run(config: Config) -> None:
    recipe, folder, began = config.recipe, RunFolder(config.out), time.perf_counter()
    cache = Cache(config.hardware.cache, config.hardware.cache_gb)
    if config.resume:
        keep_earlier_presets(config, folder.settings())
    with processes_of(config.hardware) as processes, ExitStack() as stack:
        stack.enter_context(processes.holding(lambda: folder.claimed(config.resolved, config.resume)))
        stack.enter_context(computing_on(processes.device))
        stack.enter_context(using(recipe.numerics))
        if waveforms := config.waveforms:
            processes.once(lambda: folder.keep_waveforms(waveforms))
        corpus = processes.once(lambda: config.data.corpus(partial(cache.remember, "corpus")))
        examples = processes.once(lambda: config.data.known(corpus))
        translations = processes.once(lambda: config.data.translated(corpus))
        word_list = processes.once(config.data.listed)
        reference = read_reference(config.data, corpus)
        digest = processes.once(lambda: data_digest(corpus, recipe))
        labels = [examples.words, examples.wrong, *filter(len, [examples.sentences])]
        given = fingerprint(digest, *(own.state() for own in labels)) if examples else digest
        given = fingerprint(given, translations.state(), word_list) if translations or word_list else given
        processes.once(lambda: folder.check_data(given))
        if processes.once(lambda: folder.is_complete(config.resolved)):
            log.info("%s is already complete", folder.path)
            return
        stack.enter_context(scratch.kept_in(cache.folder))
        fits_report = sum(own.duration for own in corpus.utterances) < 3600 * MAX_HOURS
        stack.enter_context(copies_in(cache.path("sound", digest) if fits_report else None))
        recipe.features.origin = processes.once(lambda: folder.origin() or recipe.features.find_origin())
        corpus, speech = extract_features(corpus, digest, recipe, cache, processes)
        recipe.load_weights()
        processes.once(lambda: folder.begin(config.resolved, given, corpus.skipped, recipe.features.origin))
        processes.once(lambda: upgrade_checkpoints(folder, speech))
        if source := config.data.word_list:
            with processes.holding(folder.writing):
                processes.once(lambda: keep_word_list(source, folder.path))
        examples = examples.without(corpus.skipped)
        examples, sentences = processes.once(lambda: aligned(examples, speech, recipe.aligner, folder))
        if examples:
            log.info("Learning from %s", examples)

        scorer = scorer_of(reference, corpus, examples)
        metrics = Metrics(scorer, {"features": time.perf_counter() - began})
        callbacks = [metrics, TensorBoard(folder.path / "tensorboard", corpus, scorer), *config.callbacks]
        for callback in callbacks:
            stack.callback(callback.on_end)
        context, stages = RunContext(recipe.seed, processes, folder, cache, callbacks), recipe.stages(bool(examples))
        context.examples, context.translations, context.word_list = examples, translations, word_list

        processes.once(lambda: announce(stages, speech))
        analysis = Analysis(speech)
        for name, stage in stages.items():
            context.name = name
            with scalars_to(partial(context.report_scalar, name)):
                analysis = stage.learn(analysis, context)

        require(context.results, "the refinement gave up, and there were no rounds; loosen its settings")
        results = Results(corpus, speech, examples, sentences, translations, recipe, stages, analysis, metrics)
        processes.once(lambda: results.write(folder))
        processes.once(cache.prune)
