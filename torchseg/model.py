"""The Python interface: train a run, or load one and apply it."""

import json
import os
from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support import files
from torchseg._support.devices import computing_on
from torchseg._support.fitted import device_of
from torchseg._support.kmeans import group_means
from torchseg._support.text import read_text
from torchseg.corpus import Corpus
from torchseg.corpus.given import Audio, Samples, as_paths
from torchseg.corpus.waveforms import is_waveform
from torchseg.embedders import Embedder
from torchseg.embedders.base import checked
from torchseg.embedders.encoding import unit_embeddings
from torchseg.errors import require, require_positive
from torchseg.features import Speech
from torchseg.lexicon import Lexicon
from torchseg.posterior import Boundaries, posterior_file, unpacked
from torchseg.results.clips import write_matches
from torchseg.results.export.tables import read_utterances
from torchseg.results.search import Index, Match
from torchseg.results.text_search import is_recording, search_text
from torchseg.runner.applying import FinishedRun
from torchseg.runner.processes import chosen_device
from torchseg.runner.settings.python import parse_settings
from torchseg.runner.settings.recipe import Recipe
from torchseg.runner.settings.saved import saved_recipe
from torchseg.runner.storage.folder import RunFolder
from torchseg.runner.training import run
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

MAX_QUERY_SECONDS = 30
Query = str | Path | Samples


def train(config: str | Path, **settings: Any) -> "Model":
    """Run a preset or a config file. Settings are the flags of `torchseg train`, and any part may be an object:

    train("small-vocab", data={"path": "audio"}, out="runs/first", seed=1, embedder=Mine(hidden=64))
    train("auto", data={"waveforms": tensors, "sample_rate": 16_000}, set={"boundary_learning.rounds": 3})

    The run trains copies of the objects. The trained ones are the model's.
    """
    parsed = parse_settings({"config": config} | settings)
    # The saved config rebuilds all else, even if a resumed run has gone on with the settings that it began with.
    parts = {key: deepcopy(getattr(parsed.recipe, key)) for key in parsed.objects}
    run(parsed)
    return load(parsed.out, trust=True, **parts)


def load(folder: str | Path, trust: bool = False, **parts: Any) -> "Model":
    """Open a finished run. It needs `trust` to import classes from outside torchseg.

    Such a part may instead be given as an object, made as for training: `load(folder, embedder=Mine(hidden=64))`.
    """
    folder = Path(folder)
    return Model(folder, trust, saved_recipe(RunFolder(folder).config(), folder / "config.yaml", trust, parts))


class Model:
    """A finished run. It does not need the audio that it was trained on."""

    def __init__(self, folder: Path, trust: bool, recipe: Recipe | None = None) -> None:
        self.folder, self._run = folder, FinishedRun(folder, trust, recipe)

    @cached_property
    def segmentation(self) -> Segmentation:
        """The tokens of the training speech."""
        return Segmentation.read(self.folder / "segments.tsv")

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return json.loads(read_text(self.folder / "metrics.json"))

    @cached_property
    def boundaries(self) -> Boundaries:
        """The probability of each candidate boundary in the training speech."""
        return Boundaries.read(posterior_file(self.folder, "boundaries.tsv"))

    @cached_property
    def samples(self) -> list[list[Segmentation]]:
        """The sampler's last draws, by chain and then by sweep. Each chain numbers its clusters in its own way."""
        return unpacked(files.load(posterior_file(self.folder, "samples.pt")))

    @property
    def embedder(self) -> Embedder:
        """The trained module. `embed` and `segment` use it, so they follow any further training."""
        return self._run.embedder

    @property
    def lexicon(self) -> Lexicon:
        """The last round's module. It maps (token, dim) embeddings to their log posterior predictive density."""
        return self._run.lexicon

    @cached_property
    def speech(self) -> Speech:
        """The training speech, as the embedder sees it."""
        return self._run.prepare(self._run.speech)

    @cached_property
    def embeddings(self) -> Tensor:
        """(token, dim) unit vectors for the rows of `segmentation`, by the embedder as the run left it."""
        return unit_embeddings(self._run.saved_embedder(), self.speech.frames, self.speech.spans(self.segmentation))

    @cached_property
    def means(self) -> Tensor:
        """(cluster, dim) the mean of each cluster's `embeddings`, by the numbers in `segmentation`."""
        clusters = self.segmentation.cluster
        return torch.from_numpy(group_means(self.embeddings.numpy(), clusters, clusters.max() + 1))

    def embed(self, tokens: Segmentation) -> Tensor:
        """(token, dim) unit vectors for any times in the training speech, with gradients for the embedder."""
        strangers = set(tokens.utterance) - set(self.speech.ids)
        require(not strangers, f"{self.folder} was not trained on the utterance '{min(strangers, default='')}'")
        require(len(tokens), "there are no tokens to embed")
        spans = self.speech.spans(tokens)
        frames = self.speech.frames[spans.rows()].to(device_of(self.embedder))
        vectors = self.embedder.embed_spans(frames, Spans.adjacent(spans.lengths))
        return normalize(checked(self.embedder, vectors, len(spans)))

    def segment(
        self,
        audio: Audio,
        strict: bool = False,
        speaker_per_file: bool = False,
        speaker_per_channel: bool = False,
        *,
        sample_rate: int | None = None,
        accelerator: str = "auto",
    ) -> Segmentation:
        """Find the run's words in new speech. Give all of a speaker's audio at once.

        Args:
            audio: a file, a folder or a manifest, or a list of them; or a waveform, a list of waveforms, or a mapping
                from names such as "speaker/utterance" to waveforms. A waveform is a tensor or an array.
            strict: stop at unreadable files instead of skipping them.
            speaker_per_file: treat every utterance as another speaker.
            speaker_per_channel: treat every channel as another speaker, instead of mixing them.
            sample_rate: that of the waveforms, unless each is a pair of samples and rate.
            accelerator: auto, cpu, cuda or mps.
        """
        with as_paths(audio, sample_rate, speaker_per_channel) as paths, computing_on(chosen_device(accelerator)):
            corpus = Corpus.find(paths, strict, speaker_per_file, speaker_per_channel)
            return self._run.segment(self._run.extract_features(corpus).speech)

    @overload
    def search(
        self, query: Query, count: int = 10, *, clips: str | Path | None = None, sample_rate: int | None = None
    ) -> list[Match]: ...

    @overload
    def search(
        self, query: list[Query], count: int = 10, *, clips: str | Path | None = None, sample_rate: int | None = None
    ) -> list[list[Match]]: ...

    def search(
        self,
        query: Query | Sequence[Query],
        count: int = 10,
        *,
        clips: str | Path | None = None,
        sample_rate: int | None = None,
    ) -> list[Match] | list[list[Match]]:
        """The places in the training speech that match a query, best first. A list of queries gives a list for each.

        Args:
            query: a recording of a word, as a file or a waveform; or text: a name, a suggested spelling or a gloss.
            count: the most places to return.
            clips: a folder in which to save each place as a WAV file. This needs the training audio. Each query of a
                list gets a subfolder, numbered from 0.
            sample_rate: that of a waveform.
        """
        require_positive(count=count)
        if isinstance(query, list | tuple) and not is_waveform(query):
            folders = (None if clips is None else Path(clips, str(number)) for number in range(len(query)))
            return [self._matches(own, count, folder, sample_rate) for own, folder in zip(query, folders, strict=True)]
        return self._matches(query, count, clips, sample_rate)

    def _matches(self, query: Any, count: int, clips: str | Path | None, sample_rate: int | None) -> list[Match]:
        if is_waveform(query):
            with as_paths(query, sample_rate) as folder:
                matches = self._sounding_like(Corpus.find(folder, strict=True), "the query", count)
        elif is_recording(query):
            is_path = isinstance(query, str | os.PathLike)
            require(is_path, f"a query is text, a path, a tensor or an array, not {type(query).__name__}")
            require(Path(query).is_file(), f"{query}: no such file")
            matches = self._sounding_like(Corpus.find(query, strict=True), str(query), count)
        else:
            matches = [own.match for own in search_text(self.folder, query, count)]
        if clips is not None:
            write_matches([own[:3] for own in matches], read_utterances(self.folder / "utterances.tsv"), Path(clips))
        return matches

    def _sounding_like(self, corpus: Corpus, name: str, count: int) -> list[Match]:
        length, limit = corpus.utterances[0].duration, MAX_QUERY_SECONDS
        require(length <= limit, f"{name} lasts {length:.0f} s; a query is limited to {limit} s")
        speech = self._run.extract_features(corpus, own_statistics=False).speech
        require(len(speech.stretches), f"{name}: found no speech")
        return self._index.search(speech.frames[speech.stretches.start[0] : speech.stretches.end[-1]], count)

    @cached_property
    def _index(self) -> Index:
        return Index(self._run.speech, self.segmentation)
