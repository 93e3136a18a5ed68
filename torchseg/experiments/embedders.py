"""Judging an embedder on true words, without running the sampler."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from torchseg.corpus import Corpus
from torchseg.corpus.alignments import read_alignments, words_of_corpus
from torchseg.embedders.encoding import embed
from torchseg.errors import require
from torchseg.metrics.same_different import same_different
from torchseg.model import load
from torchseg.runner.cache import Cache
from torchseg.runner.config import parse
from torchseg.runner.fitting import load_weights
from torchseg.runner.listening import data_digest, listen

_MAX_WORDS = 3000
_CPU = torch.device("cpu")


def judge(flags: Sequence[str], run: Path | None, trust: bool) -> dict[str, float]:
    """The embedder of a run, or the one in the flags, fitted as in a first round. Fitting never sees the words."""
    config = parse(flags)
    data, recipe = config.data, config.recipe
    require(data.words, "same-different needs --data.alignments")
    corpus = Corpus.find(data.audio, data.strict, data.speaker_per_file)
    words = words_of_corpus(read_alignments(str(data.words), data.tier), corpus, data.words)
    if run:
        model = load(run, trust)
        speech, embedder = model._recipe.normalisation(model._listen(corpus)[1]), model._embedder
    else:
        cache, embedder = Cache(config.hardware.cache, config.hardware.cache_gb), recipe.embedder
        speech = listen(corpus, data_digest(corpus, recipe), recipe, cache, _CPU)[1]
        torch.manual_seed(recipe.seed)
        if recipe.weights:
            load_weights(embedder, recipe.weights)
        else:
            embedder.fit(speech, recipe.lattice.build(speech), None)
    heard = np.flatnonzero(np.isin(words.utterance.astype(str), speech.ids))
    words = words[np.sort(np.random.default_rng(0).permutation(heard)[:_MAX_WORDS])]
    spans = speech.spans(words)
    return same_different(embed(embedder, speech.frames, spans, _CPU), words.cluster, speech.speaker_at(spans.start))
