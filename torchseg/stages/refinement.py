"""Stages that improve a segmentation, the user's own included."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchseg._support.progress import progress
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.context import Context, State
from torchseg.stages.reporting import History, StageResult, Step, statistics

log = logging.getLogger(__name__)


class Cycle(NamedTuple):
    segmentation: Segmentation
    log_probability: float | None = None  # per frame


class Refinement(Stage):
    """Turns a segmentation into a better one. Only `forward` is required."""

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        """Return a better segmentation. It is called in training and for new speech alike."""
        raise NotImplementedError

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle] | None:
        """Learn from the corpus, into parameters or buffers. Torch's random numbers are seeded.

        A long `fit` may yield a segmentation and its log probability after each cycle; the last is then the result.
        If it ends before the first, it has given up, and `forward` should pass `previous` on.
        """
        return None

    def learn(self, given: Analysis, context: Context) -> Analysis:
        with context.timed(context.name):
            saved = context.processes.once(lambda: context.load(context.name, "state") or self._train(given, context))
        if not saved["history"]:
            log.info("%s gave up; keeping the segmentation before it", type(self).__name__)
            return given
        self.restore(saved["state"])
        tokens = Segmentation.from_state(saved["tokens"])
        context.report_result(StageResult(context.name, [tokens], [saved["history"]]))
        return replace(given, segmentation=tokens)

    @torch.no_grad()
    def transform(self, given: Analysis) -> Analysis:
        tokens = self.eval()(given.speech, given.segmentation)
        return replace(given, segmentation=self._checked(tokens, given.speech))

    def _train(self, given: Analysis, context: Context) -> State:
        name, tokens, history = context.name, given.segmentation, History()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed_of(*name.encode()))
            cycles = self.fit(given.speech, tokens)
            steps = cycles if isinstance(cycles, Iterator) else [Cycle(self.transform(given).segmentation)]
            for refined, score in progress(steps, name.capitalize(), "cycle"):
                require(len(self._checked(refined, given.speech)), f"{type(self).__name__} left no segments")
                history.append(statistics(refined, score, tokens))
                tokens = refined
                context.report_step(Step(name, 0, context.steps + len(history), tokens, history[-1], name))
        saved = {"state": self.state_dict(), "tokens": tokens.state(), "history": history}
        context.save(name, "state", 0, saved)
        return saved

    def _checked(self, tokens: Segmentation, speech: Speech) -> Segmentation:
        name = f"the refinement {type(self).__name__}"
        require(isinstance(tokens, Segmentation), f"{name} must return a Segmentation, not {type(tokens).__name__}")
        ends = speech.offsets + (speech.utterances.lengths + 1) / speech.frame_rate
        bounds = dict(zip(speech.ids, zip(speech.offsets - 1e-3, ends, strict=True), strict=True))
        for utterance, start, end, _ in tokens:
            first, last = bounds.get(utterance, (np.inf, 0))
            require(first <= start < end <= last, f"{name} gave {start} to {end} s, which is no part of '{utterance}'")
        return tokens
