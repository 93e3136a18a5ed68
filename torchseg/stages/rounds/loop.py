"""The paper's outer loop, as a stage."""

from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
from torch import Tensor

from torchseg._support.devices import placed
from torchseg._support.fitted import device_of
from torchseg._support.progress import progress
from torchseg.embedders.encoding import BLOCK_SPANS, embed, log_lengths, on_sphere, unit_embeddings
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.sampler.word_size import Weighing
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis, Embed, Stage
from torchseg.stages.context import Context, State
from torchseg.stages.rounds.boundaries import with_boundaries
from torchseg.stages.rounds.chains import explained_variance, has_collapsed, initial_tokens, posterior_of, sample
from torchseg.stages.rounds.embedder import embed_lattice, fit_embedder, warn_if_untrained
from torchseg.stages.rounds.task import RoundSettings, Task


class Rounds(Stage):
    """Rounds of fitting the embedder and sampling. It learns an embedder, a lexicon and perhaps a boundary network."""

    def __init__(self, settings: RoundSettings) -> None:
        super().__init__()
        self.settings, self.round, self.noise, self.tokens = settings, 0, 0.0, Segmentation.of([])
        self.boundaries: State | None = None
        self.weighing: Tensor | None = None

    def learn(self, given: Analysis, context: Context) -> Analysis:
        settings, speech = self.settings, given.speech
        prepared = Task.of(settings, speech, context)
        if settings.rounds == 0:
            return replace(given, segmentation=initial_tokens(prepared))

        fitted, kept, explained = None, None, list[float]()
        tokens = initial_tokens(prepared) if settings.sampler.word_size else None
        checked = min(settings.rounds, 1 if tokens is not None and not settings.first_embedder else 2)
        for number in range(1, settings.rounds + 1):
            embedder = fit_embedder(prepared, number, fitted, tokens)  # the last tokens refine the reference set
            if number == checked:
                warn_if_untrained(settings, embedder)
            weighed, boundaries = with_boundaries(prepared, number, tokens)
            embeddings = embed_lattice(weighed, number, embedder, settings.lexicon)
            drawn = sample(weighed, number, embeddings, settings.lexicon, kept)
            explained.append(explained_variance(speech, drawn.result.segmentation))
            drawn.result.collapsed = has_collapsed(explained, settings.collapse_ratio)
            context.report_result(drawn.result)
            if not drawn.result.collapsed:
                fitted, kept, tokens = embedder, drawn, drawn.result.segmentation
                task, self.boundaries = weighed, boundaries
        assert fitted and kept  # the first round cannot collapse

        if settings.final_lexicon is not None:
            embeddings = embed_lattice(task, settings.rounds + 1, fitted, settings.final_lexicon)
            kept = sample(task, settings.rounds + 1, embeddings, settings.final_lexicon, kept)
            context.report_result(kept.result)
        self.round, self.noise, self.tokens = fitted.round, settings.noise * fitted.spread, kept.result.segmentation
        self.weighing = kept.weighing
        self._restore_parts(fitted.state, kept.lexicon)
        context.publish("embedder", {"state": fitted.state})
        return replace(self._passed_on(given, self.tokens), posterior=posterior_of(task, kept))

    def transform(self, given: Analysis) -> Analysis:
        settings, speech = self.settings, given.speech
        lattice = settings.prepared(settings.lattice.build(speech))
        if self.round == 0:
            return replace(given, segmentation=initial_tokens(Task(settings, speech, lattice, Context())))
        with placed(self.embedder), placed(self.lexicon) if self.lexicon.suits_accelerators else nullcontext():
            return self._passed_on(given, self._best_tokens(speech, lattice))

    def _best_tokens(self, speech: Speech, lattice: Lattice) -> Segmentation:
        """The best path through each stretch, under the lexicon as it is."""
        settings, found = self.settings, []
        if settings.boundaries and self.boundaries:
            lattice = settings.boundaries.weighed(lattice, speech, self.boundaries)
        if weight := settings.length_weight:
            lattice = replace(lattice, evidence=np.zeros(len(lattice), np.float32))  # filled block by block
        weighing = {} if self.weighing is None else {"weighing": Weighing(*self.weighing.numpy())}
        decode, stretches = settings.sampler.decoder(lattice, self.lexicon, self.tokens, **weighing), lattice.stretches
        for first, stop in progress(lattice.blocks(BLOCK_SPANS), "Segmenting", "block"):
            vectors = embed(
                self.embedder, speech.frames, lattice.spans(np.arange(first, stop)), device_of(self.embedder)
            )
            if lattice.evidence is not None:
                lattice.evidence[first:stop] = weight * log_lengths(vectors).numpy()
            vectors, own = on_sphere(vectors, self.noise, 0), stretches.shifted(-first)
            for stretch in range(*np.searchsorted(stretches.start, [first, stop])):
                found.append(decode(stretch, vectors[own.start[stretch] : own.end[stretch]]))
        tokens, clusters, scores = map(np.concatenate, zip(*found, strict=True))
        return speech.segmentation(lattice.spans(tokens), clusters, scores)

    def get_extra_state(self) -> State:
        state = {"round": self.round, "noise": self.noise, "tokens": self.tokens.state()}
        return state | {"boundaries": self.boundaries, "weighing": self.weighing}

    def restore(self, state: State) -> None:
        own = state["_extra_state"]
        self.round, self.noise, self.tokens = own["round"], own["noise"], Segmentation.from_state(own["tokens"])
        self.boundaries, self.weighing = own.get("boundaries"), own.get("weighing")
        if self.round:
            self._restore_parts(part_of(state, "embedder."), part_of(state, "lexicon."))

    @property
    def shared_embedder(self) -> Embed | None:
        """What the later stages compare tokens by, if it is the last round's embedder."""
        return partial(unit_embeddings, self.embedder) if self.settings.share_embedder and self.round else None

    def _passed_on(self, given: Analysis, tokens: Segmentation) -> Analysis:
        return replace(given, segmentation=tokens, embed=self.shared_embedder)

    def _restore_parts(self, embedder: State, lexicon: State) -> None:
        self.embedder = deepcopy(self.settings.embedder_of(self.round))
        self.lexicon = deepcopy(self.settings.final_lexicon or self.settings.lexicon)
        self.embedder.eval().restore(embedder)
        self.lexicon.restore(lexicon)


def part_of(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}
