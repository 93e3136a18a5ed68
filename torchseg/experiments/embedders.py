"""Judging an embedder on true words, without running the sampler."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from torchseg._support.numerics import using
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_words
from torchseg.embedders.encoding import embed
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.results.metrics.same_different import same_different
from torchseg.runner.applying import FinishedRun
from torchseg.runner.frontend import data_digest, extract_features
from torchseg.runner.settings.parsing import Config, parse
from torchseg.runner.storage.cache import Cache
from torchseg.stages.base import Analysis
from torchseg.stages.context import Context, Processes
from torchseg.stages.preparation import Preparation

_MAX_WORDS = 3000


def score_embedder(flags: Sequence[str], run: Path | None, trust: bool) -> dict[str, float]:
    """Return the same-different scores of a run's embedder or, without `run`, of the one that the flags describe.

    The latter is fitted as in a first round, which never sees the true words.
    """
    config = parse(flags)
    data, recipe = config.data, config.recipe
    require(data.words, "same-different needs --data.alignments")
    require(not data.examples, "same-different takes no examples; train with them, and give that run as --run")
    corpus = data.corpus()
    words = read_words(str(data.words), data.tier, corpus.utterances)
    if run:
        finished = FinishedRun(run, trust)
        speech, embedder = finished.prepare(finished.extract_features(corpus).speech), finished.embedder
    else:
        speech, embedder = _prepared(corpus, config), recipe.embedder
        torch.manual_seed(recipe.seed)
        recipe.load_weights()
        if not recipe.weights:
            embedder.fit(speech, recipe.lattice.build(speech), None)
    decoded = np.flatnonzero(np.isin(words.utterance.astype(str), speech.ids))
    words = words[np.sort(np.random.default_rng(0).permutation(decoded)[:_MAX_WORDS])]
    spans = speech.spans(words)
    return same_different(embed(embedder, speech.frames, spans), words.cluster, speech.speaker_at(spans.start))


def _prepared(corpus: Corpus, config: Config) -> Speech:
    recipe, cache = config.recipe, Cache(config.hardware.cache, config.hardware.cache_gb)
    context = Context(recipe.seed)
    with using(recipe.numerics):
        speech = extract_features(corpus, data_digest(corpus, recipe), recipe, cache, Processes()).speech
        for name, stage in recipe.stages().items():
            if isinstance(stage, Preparation):
                context.name = name
                speech = stage.learn(Analysis(speech), context).speech
    return speech
