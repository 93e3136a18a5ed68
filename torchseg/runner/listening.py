"""The front end of a run: from the data settings to normalised frames, through the cache."""

import logging
from copy import deepcopy
from typing import Any

import numpy as np
import torch

from torchseg.corpus import Corpus
from torchseg.errors import require_memory
from torchseg.features import Speech
from torchseg.features.frontend import analyse, warn_of_silence
from torchseg.runner.cache import Cache, content_digest, fingerprint
from torchseg.runner.recipe import Recipe

log = logging.getLogger(__name__)


def data_digest(corpus: Corpus, recipe: Recipe) -> str:
    """Of the audio's content and its grouping by speaker, but not of where it is kept."""
    speakers = np.unique([utterance.speaker for utterance in corpus.utterances], return_inverse=True)[1]
    audio = [(u.id, u.start, u.end, u.channel, content_digest(u.path)) for u in corpus.utterances]
    return fingerprint(audio, speakers, [content_digest(path) for path in recipe.features.sources(corpus)])


def listen(
    corpus: Corpus, digest: str, recipe: Recipe, cache: Cache, device: torch.device
) -> tuple[Corpus, Speech, dict]:
    """The utterances that decode, their normalised frames, and the state of the normalisation."""
    rate, seconds = corpus.sample_rate, sum(utterance.duration for utterance in corpus.utterances)
    speakers = len({utterance.speaker for utterance in corpus.utterances})
    log.info(
        "%d utterances of %d speakers, %.1f minutes, analysed at %d Hz",
        len(corpus.utterances),
        speakers,
        seconds / 60,
        rate,
    )

    def compute() -> dict[str, Any]:
        features, normalisation = deepcopy(recipe.features).to(device), deepcopy(recipe.normalisation)

        def check(size: int) -> None:
            copies = 4  # raw, normalised, and both while they are joined or saved
            require_memory(
                copies * 4 * size * seconds * features.frame_rate, "the features", "use fewer dimensions or less audio"
            )

        speech, bad = analyse(corpus, features, recipe.detector, rate, check)
        return {"speech": normalisation.fit(speech).state(), "bad": bad, "normalisation": normalisation.state_dict()}

    content = cache.remember(
        "features", fingerprint(digest, recipe.features, recipe.detector, recipe.normalisation, analyse), compute
    )
    speech = Speech.from_state(content["speech"])
    warn_of_silence(speech)
    if recipe.normalisation.follow_pace:
        log.info("The speech takes %.2f times as long as usual; durations are scaled to match", speech.pace)
    return corpus.without(content["bad"]), speech, content["normalisation"]
