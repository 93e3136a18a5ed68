"""The front end of a run: from a corpus to normalised frames, through the cache."""

import logging
from copy import deepcopy

import numpy as np
import torch

from torchseg.corpus import Corpus
from torchseg.errors import require_memory
from torchseg.features import Speech
from torchseg.features.amount import describe_speech
from torchseg.features.frontend import Extracted, analyse
from torchseg.settings.recipe import Recipe
from torchseg.stages.context import State
from torchseg.storage.cache import Cache, fingerprint
from torchseg.storage.sources import content_digest

log = logging.getLogger(__name__)
_COPIES = 4  # of the frames: raw, normalised, and both while they are joined or saved


def data_digest(corpus: Corpus, recipe: Recipe) -> str:
    """Of the audio's content and its grouping by speaker, but not of where it is kept."""
    speakers = np.unique([utterance.speaker for utterance in corpus.utterances], return_inverse=True)[1]
    audio = [(u.id, u.start, u.end, u.channel, content_digest(u.path)) for u in corpus.utterances]
    return fingerprint(audio, speakers, [content_digest(path) for path in recipe.features.sources(corpus)])


def extract_features(corpus: Corpus, digest: str, recipe: Recipe, cache: Cache, device: torch.device) -> Extracted:
    """This also calibrates the recipe's features, and fits its normalisation."""
    rate, seconds = corpus.sample_rate, sum(utterance.duration for utterance in corpus.utterances)
    corpus.describe()

    def check(size: int) -> None:
        frames = seconds * recipe.features.frame_rate
        require_memory(_COPIES * 4 * size * frames, "the features", "use fewer dimensions or less audio")

    def compute() -> State:
        features = deepcopy(recipe.features).to(device)
        features.calibration = features.calibrate(corpus, rate)
        speech, bad = analyse(corpus, features, recipe.detector, rate, check)
        content = {"speech": recipe.normalisation.fit(speech).state(), "bad": bad}
        return content | {"calibration": features.calibration, "normalisation": recipe.normalisation.state_dict()}

    key = fingerprint(digest, recipe.features, recipe.detector, recipe.normalisation, analyse)
    content = cache.remember("features", key, compute)
    recipe.features.calibration = content["calibration"]
    recipe.normalisation.restore(content["normalisation"])
    speech = Speech.from_state(content["speech"])
    describe_speech(speech, corpus)
    if recipe.normalisation.follow_pace:
        log.info("The speech takes %.2f times as long as usual; durations are scaled to match", speech.pace)
    return Extracted(corpus.without(content["bad"]), speech)
