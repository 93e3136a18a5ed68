"""The front end of a run: from a corpus to normalised frames, through the cache."""

import logging
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np
import torch

from torchseg._support import files, scratch
from torchseg._support.files import content_digest
from torchseg._support.numerics import current_numerics
from torchseg._support.threads import lazy_thread_map, thread_map
from torchseg.corpus import Corpus, Utterance
from torchseg.corpus.copies import copies_in, size_of_copies
from torchseg.errors import AudioError, TorchsegError, require, require_disk
from torchseg.features import Speech
from torchseg.features.amount import describe_speech
from torchseg.features.frontend import Extracted, analyse
from torchseg.runner.settings.recipe import Recipe
from torchseg.runner.storage.cache import Cache, fingerprint, holds_users_part
from torchseg.stages.context import Processes, State

log = logging.getLogger(__name__)
_FRAME_COPIES = 4  # the frames are on disk as raw, normalised, cached and learned ones
_PROBED_UTTERANCES, _PROBED_SECONDS = 4, 30


def data_digest(corpus: Corpus, recipe: Recipe) -> str:
    """Return a digest of the audio's content and its grouping by speaker. The files' paths do not count."""
    speakers = np.unique([utterance.speaker for utterance in corpus.utterances], return_inverse=True)[1]
    audio = [(u.id, u.start, u.end, u.channel, content_digest(u.path)) for u in corpus.utterances]
    return fingerprint(audio, speakers, [content_digest(path) for path in recipe.features.sources(corpus)])


def extract_features(corpus: Corpus, digest: str, recipe: Recipe, cache: Cache, processes: Processes) -> Extracted:
    """Compute the normalised frames, or load them from the cache. The other processes read them from there.

    This also calibrates the recipe's features, and fits its normalisation.
    """
    device, content = processes.device, State()
    rate, seconds = corpus.sample_rate, sum(utterance.duration for utterance in corpus.utterances)
    corpus.describe()

    def check(size: int) -> None:
        needed = _FRAME_COPIES * 4 * size * seconds * recipe.features.frame_rate
        needed += size_of_copies(corpus.utterances, rate)
        require_disk(needed, cache.folder, "the features", "use fewer dimensions")

    def compute() -> State:
        features = deepcopy(recipe.features).to(device)
        features.calibration = features.calibrate(corpus, rate)
        speech, bad = analyse(corpus, features, recipe.detector, rate, check)
        content = {"speech": recipe.normalisation.fit(speech).state(), "bad": bad}
        return content | {"calibration": features.calibration, "normalisation": recipe.normalisation.state_dict()}

    def find_key() -> str:
        parts = recipe.features, recipe.detector, recipe.normalisation
        probe = _probe(corpus, recipe, device) if holds_users_part(parts) else None
        return fingerprint(digest, parts, analyse, probe, current_numerics().bfloat16)

    def load_or_compute(folder: Path) -> None:
        if (found := _load(folder)) is None or any(_is_readable(corpus.by_id()[own], rate) for own in found["bad"]):
            _save(folder, found := compute())
        content.update(found)

    recipe.features.origin = recipe.features.origin or recipe.features.find_origin()
    with processes.holding(partial(cache.entry, "features", processes.once(find_key))) as folder:
        processes.once(lambda: load_or_compute(folder))
        content = content or _load(folder) or {}
        require(content, f"{folder} cannot be read; all processes must share the folder in --hardware.cache")
        processes.wait()
    recipe.features.calibration = content["calibration"]
    recipe.normalisation.restore(content["normalisation"])
    speech = Speech.from_state(content["speech"])
    processes.once(lambda: describe_speech(speech, corpus))
    if recipe.normalisation.follow_pace:
        log.info("The speech takes %.2f times as long as usual; durations are scaled to match", speech.pace)
    return Extracted(corpus.without(content["bad"]), speech)


def _probe(corpus: Corpus, recipe: Recipe, device: torch.device) -> object:
    """What the front end makes of a few utterances. A user's part may depend on more than its code and settings."""
    chosen = corpus.utterances[:: 1 + len(corpus.utterances) // _PROBED_UTTERANCES]
    sample = replace(corpus, utterances=[replace(own, end=min(own.end, own.start + _PROBED_SECONDS)) for own in chosen])
    features, rate = deepcopy(recipe.features).to(device), corpus.sample_rate
    try:
        features.calibration = features.calibrate(sample, rate)
        with copies_in(None):  # the utterances are cut short
            return deepcopy(recipe.normalisation).fit(analyse(sample, features, recipe.detector, rate)[0]).state()
    except TorchsegError:  # the sample may hold no speech; nothing is then reused
        return uuid4().hex


def _is_readable(utterance: Utterance, rate: int) -> bool:
    """A file may have failed for a moment only, as on a network drive."""
    try:
        return sum(1 for _ in utterance.blocks(rate)) > 0
    except AudioError:
        return False


def _save(folder: Path, content: State) -> None:
    """Save the features with a file for each block of frames, so that they need never all be in memory."""
    (folder / "content.pt").unlink(missing_ok=True)  # or a crash could leave it beside other frames
    frames = content["speech"]["frames"]
    paths = {folder / f"frames-{number}.pt": block for number, block in enumerate(scratch.blocks(*frames.shape))}
    thread_map(lambda path: files.save(path, {"frames": frames[paths[path]].clone()}), paths)
    files.save(folder / "content.pt", content | {"speech": content["speech"] | {"frames": len(paths)}})


def _load(folder: Path) -> State | None:
    with suppress(FileNotFoundError, files.DamagedFile):
        content = files.load(folder / "content.pt")
        paths = (folder / f"frames-{number}.pt" for number in range(content["speech"]["frames"]))
        content["speech"]["frames"] = scratch.joined(block["frames"] for block in lazy_thread_map(files.load, paths))
        return content
    return None
