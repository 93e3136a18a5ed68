"""The Python interface: train a run, or load one and apply it."""

import json
import logging
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchseg import files
from torchseg.corpus import Corpus
from torchseg.embedders import Embedder
from torchseg.embedders.encoding import BLOCK_SPANS, embed, on_sphere
from torchseg.errors import require, require_positive
from torchseg.features import Speech
from torchseg.features.frontend import analyse, warn_of_silence
from torchseg.progress import progress
from torchseg.runner.config import arguments_for, parse
from torchseg.runner.fitting import load_weights
from torchseg.runner.folder import RunFolder
from torchseg.runner.rebuilding import saved_recipe
from torchseg.runner.runner import run
from torchseg.search import Index, Match
from torchseg.segmentation import Segmentation
from torchseg.text import read_text

log = logging.getLogger(__name__)
MAX_QUERY_SECONDS = 30


def train(config: str | Path, **settings: Any) -> "Model":
    """Run a preset or a config file. Settings are the flags of `torchseg train`:

    train("small-vocab", data={"path": "audio"}, out="runs/first", seed=1, embedder=MyEncoder)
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
        self.folder = folder
        self._recipe = saved_recipe(RunFolder(folder), trust)
        require((folder / "model.pt").exists(), f"{folder} is not finished; go on with it by --resume")
        self._state = files.load(folder / "model.pt")
        self._recipe.normalisation.restore(self._state["normalisation"])

    @cached_property
    def segmentation(self) -> Segmentation:
        """Of the training speech."""
        return Segmentation.read(self.folder / "segments.tsv")

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return json.loads(read_text(self.folder / "metrics.json"))

    def segment(self, audio: str | Path, strict: bool = False, speaker_per_file: bool = False) -> Segmentation:
        """Find the run's words in a file, a folder or a manifest. Give all of a speaker's audio at once."""
        return self._segment(Corpus.find(audio, strict, speaker_per_file))[1]

    def search(self, query: str | Path, count: int = 10) -> list[Match]:
        """The places in the training speech that sound most like a recording of a word, best first."""
        require_positive(count=count)
        require(Path(query).is_file(), f"{query}: no such file")
        corpus = Corpus.find(query, strict=True)
        length = corpus.utterances[0].duration
        require(
            length <= MAX_QUERY_SECONDS, f"{query} lasts {length:.0f} s; a query is limited to {MAX_QUERY_SECONDS} s"
        )
        speech = self._recipe.normalisation(self._listen(corpus)[1], own_statistics=False)
        require(len(speech.stretches), f"{query}: found no speech")
        return self._index.search(speech.frames[speech.stretches.start[0] : speech.stretches.end[-1]], count)

    @cached_property
    def _embedder(self) -> Embedder:
        require("round" in self._state, f"{self.folder} had no rounds, so it has no embedder")
        embedder = self._recipe.embedder_of(self._state["round"])
        load_weights(embedder, self.folder / "embedder.pt")
        return embedder

    @cached_property
    def _index(self) -> Index:
        return Index(Speech.from_state(files.load(self.folder / "frames.pt")), self.segmentation)

    def _listen(self, corpus: Corpus) -> tuple[Corpus, Speech]:
        rate = self._state["sample_rate"]
        if corpus.sample_rate < rate:
            log.warning(
                "Audio at %d Hz lacks frequencies of the %d Hz training speech; expect more errors",
                corpus.sample_rate,
                rate,
            )
        speech, bad = analyse(corpus, self._recipe.features, self._recipe.detector, rate)
        return corpus.without(bad), speech

    def _segment(self, corpus: Corpus) -> tuple[Corpus, Segmentation]:
        corpus, speech = self._listen(corpus)
        speech = self._recipe.normalisation(speech)
        warn_of_silence(speech)
        if len(speech.stretches) == 0:
            return corpus, Segmentation.of([])
        if (hmms := self._recipe.refinement) and self._state["refinement"]:
            hmms.restore(self._state["refinement"])
            return corpus, hmms(speech)
        return corpus, self._decode(speech)

    def _decode(self, speech: Speech) -> Segmentation:
        recipe, lattice, cpu = self._recipe, self._recipe.lattice.build(speech), torch.device("cpu")
        embedder, lexicon = self._embedder, recipe.final_lexicon or recipe.lexicon
        lexicon.restore(self._state["lexicon"])
        decode, found = recipe.sampler.decoder(lattice, lexicon, self.segmentation), []
        for first, stop in progress(lattice.blocks(BLOCK_SPANS), "Segmenting", "block"):
            vectors = on_sphere(
                embed(embedder, speech.frames, lattice.spans(np.arange(first, stop)), cpu), self._state["noise"], 0
            )
            for stretch in range(*np.searchsorted(lattice.stretches.start, [first, stop])):
                found.append(
                    decode(
                        stretch,
                        vectors[lattice.stretches.start[stretch] - first : lattice.stretches.end[stretch] - first],
                    )
                )
        tokens, clusters, scores = map(np.concatenate, zip(*found, strict=True))
        return speech.segmentation(lattice.spans(tokens), clusters, scores)
