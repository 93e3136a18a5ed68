"""The paper's outer loop, as a stage."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from torchseg._support.progress import progress
from torchseg.embedders.encoding import BLOCK_SPANS, embed, log_lengths, on_sphere
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.context import Context, State
from torchseg.stages.rounds.chains import explained_variance, has_collapsed, initial_tokens, sample
from torchseg.stages.rounds.embedder import embed_lattice, fit_embedder
from torchseg.stages.rounds.task import RoundSettings, Task


class Rounds(Stage):
    """Rounds of fitting the embedder and sampling. It learns an embedder and a lexicon."""

    def __init__(self, settings: RoundSettings) -> None:
        super().__init__()
        self.settings, self.round, self.noise, self.tokens = settings, 0, 0.0, Segmentation.of([])

    def learn(self, given: Analysis, context: Context) -> Analysis:
        settings, speech = self.settings, given.speech
        task = Task.of(settings, speech, context)
        if settings.rounds == 0:
            return replace(given, segmentation=initial_tokens(task))

        fitted, tokens, explained = None, None, list[float]()
        for number in range(1, settings.rounds + 1):
            embedder = fit_embedder(task, number, fitted, tokens)  # the last tokens refine the reference set
            embeddings = embed_lattice(task, number, embedder, settings.lexicon)
            drawn = sample(task, number, embeddings, settings.lexicon)
            explained.append(explained_variance(speech, drawn.result.segmentation))
            drawn.result.collapsed = has_collapsed(explained, settings.collapse_ratio)
            context.report_result(drawn.result)
            if not drawn.result.collapsed:
                fitted, kept, tokens = embedder, drawn, drawn.result.segmentation
        assert fitted  # the first round cannot collapse

        if settings.final_lexicon is not None:
            embeddings = embed_lattice(task, settings.rounds + 1, fitted, settings.final_lexicon)
            kept = sample(task, settings.rounds + 1, embeddings, settings.final_lexicon)
            context.report_result(kept.result)
        self.round, self.noise, self.tokens = fitted.round, settings.noise * fitted.spread, kept.result.segmentation
        self._restore_parts(fitted.state, kept.lexicon)
        context.publish("embedder", {"state": fitted.state})
        return replace(given, segmentation=self.tokens)

    def transform(self, given: Analysis) -> Analysis:
        """The best path through each stretch, under the lexicon as it is."""
        speech, lattice, found = given.speech, self.settings.lattice.build(given.speech), []
        if self.round == 0:
            return replace(given, segmentation=initial_tokens(Task(self.settings, speech, lattice, Context())))
        if weight := self.settings.length_weight:
            lattice = replace(lattice, evidence=np.zeros(len(lattice), np.float32))  # filled block by block
        decode, stretches = self.settings.sampler.decoder(lattice, self.lexicon, self.tokens), lattice.stretches
        for first, stop in progress(lattice.blocks(BLOCK_SPANS), "Segmenting", "block"):
            vectors = embed(self.embedder, speech.frames, lattice.spans(np.arange(first, stop)))
            if lattice.evidence is not None:
                lattice.evidence[first:stop] = weight * log_lengths(vectors).numpy()
            vectors, own = on_sphere(vectors, self.noise, 0), stretches.shifted(-first)
            for stretch in range(*np.searchsorted(stretches.start, [first, stop])):
                found.append(decode(stretch, vectors[own.start[stretch] : own.end[stretch]]))
        tokens, clusters, scores = map(np.concatenate, zip(*found, strict=True))
        return replace(given, segmentation=speech.segmentation(lattice.spans(tokens), clusters, scores))

    def get_extra_state(self) -> State:
        return {"round": self.round, "noise": self.noise, "tokens": self.tokens.state()}

    def restore(self, state: State) -> None:
        own = state["_extra_state"]
        self.round, self.noise, self.tokens = own["round"], own["noise"], Segmentation.from_state(own["tokens"])
        if self.round:
            self._restore_parts(_part(state, "embedder."), _part(state, "lexicon."))

    def _restore_parts(self, embedder: State, lexicon: State) -> None:
        self.embedder = deepcopy(self.settings.embedder_of(self.round))
        self.lexicon = deepcopy(self.settings.final_lexicon or self.settings.lexicon)
        self.embedder.restore(embedder)
        self.lexicon.restore(lexicon)


def _part(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}
