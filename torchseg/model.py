"""The Python interface: train a run, or load one and apply it."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from torchseg._support.text import read_text
from torchseg.corpus import Corpus
from torchseg.errors import require, require_positive
from torchseg.results.clips import write_matches
from torchseg.results.export.tables import read_utterances
from torchseg.results.search import Index, Match
from torchseg.results.text_search import is_recording, search_text
from torchseg.runner.applying import FinishedRun
from torchseg.runner.settings.parsing import arguments_for, parse
from torchseg.runner.training import run
from torchseg.segmentation import Segmentation

MAX_QUERY_SECONDS = 30


def train(config: str | Path, **settings: Any) -> "Model":
    """Run a preset or a config file. Settings are the flags of `torchseg train`:

    train("small-vocab", data={"path": "audio"}, out="runs/first", seed=1, embedder=MyEncoder)
    train("auto", data={"path": "audio"}, set={"boundary_learning.rounds": 3})
    """
    parsed = parse(arguments_for({"config": config} | settings))
    run(parsed)
    return load(parsed.out, trust=True)


def load(folder: str | Path, trust: bool = False) -> "Model":
    """Open a finished run. It needs `trust` if it names classes from outside torchseg."""
    return Model(Path(folder), trust)


class Model:
    """A finished run. It does not need the audio that it was trained on."""

    def __init__(self, folder: Path, trust: bool) -> None:
        self.folder, self._run = folder, FinishedRun(folder, trust)

    @cached_property
    def segmentation(self) -> Segmentation:
        """The tokens of the training speech."""
        return Segmentation.read(self.folder / "segments.tsv")

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return json.loads(read_text(self.folder / "metrics.json"))

    def segment(
        self, audio: str | Path, strict: bool = False, speaker_per_file: bool = False, speaker_per_channel: bool = False
    ) -> Segmentation:
        """Find the run's words in a file, a folder or a manifest. Give all of a speaker's audio at once."""
        corpus = Corpus.find(audio, strict, speaker_per_file, speaker_per_channel)
        return self._run.segment(self._run.extract_features(corpus).speech)

    def search(self, query: str | Path, count: int = 10, *, clips: str | Path | None = None) -> list[Match]:
        """The places in the training speech that match a query, best first.

        Args:
            query: a recording of a word, or text: a name, a suggested spelling or a gloss.
            count: the most places to return.
            clips: a folder in which to save each place as a WAV file. This needs the training audio.
        """
        require_positive(count=count)
        if is_recording(query):
            matches = self._sounding_like(query, count)
        else:
            matches = [own.match for own in search_text(self.folder, str(query), count)]
        if clips is not None:
            write_matches([own[:3] for own in matches], read_utterances(self.folder / "utterances.tsv"), Path(clips))
        return matches

    def _sounding_like(self, query: str | Path, count: int) -> list[Match]:
        require(Path(query).is_file(), f"{query}: no such file")
        corpus = Corpus.find(query, strict=True)
        length, limit = corpus.utterances[0].duration, MAX_QUERY_SECONDS
        require(length <= limit, f"{query} lasts {length:.0f} s; a query is limited to {limit} s")
        speech = self._run.extract_features(corpus, own_statistics=False).speech
        require(len(speech.stretches), f"{query}: found no speech")
        return self._index.search(speech.frames[speech.stretches.start[0] : speech.stretches.end[-1]], count)

    @cached_property
    def _index(self) -> Index:
        return Index(self._run.speech, self.segmentation)
