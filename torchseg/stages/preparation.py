"""Stages before the sampler, which improve the speech's frames or its evidence of boundaries."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from torchseg._support.progress import progress
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.segmentation import UNCLUSTERED, Segmentation
from torchseg.spans import Spans
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.context import Context, State
from torchseg.stages.reporting import History, StageResult, Step, statistics


@dataclass
class Reporter:
    """What a preparation shows of its work."""

    context: Context
    speech: Speech
    examples: Segmentation = field(default_factory=lambda: Segmentation.of([]))  # known words, to learn from

    def __post_init__(self) -> None:
        self.batches, self.history, self.tokens = 0, History(), Segmentation.of([])

    def loss(self, loss: float) -> None:
        self.batches += 1
        self.context.report_loss(self.context.name, self.batches, loss)

    def losses(self, losses: Iterable[float]) -> None:
        """Run a training loop that yields each batch's loss."""
        for loss in losses:
            self.loss(loss)

    def cuts(self, spans: Spans) -> None:
        """Report the best guess at the tokens so far."""
        name, tokens = self.context.name, self.speech.segmentation(spans, np.full(len(spans), UNCLUSTERED))
        self.history.append(statistics(tokens, None, self.tokens))
        self.tokens = tokens
        self.context.report_step(Step(name, 0, self.context.steps + len(self.history), tokens, self.history[-1], name))

    def rounds(self, stage: Stage, count: int, label: str) -> Iterator[int]:
        """The rounds still to do, with a checkpoint between any two.

        In a resumed run, the call restores the stage, `tokens` and torch's random numbers.
        No checkpoint follows the last round, so at least one round is always run.
        """
        context, first = self.context, 0
        if saved := context.load(context.name, "round"):
            stage.restore(saved["state"])
            torch.set_rng_state(saved["random"])
            first, self.batches, self.history = saved["done"], saved["batches"], saved["history"]
            self.tokens = Segmentation.from_state(saved["tokens"])

        def left() -> Iterator[int]:
            for number in progress(range(first, count), label, "round", initial=first, total=count):
                yield number
                if number + 1 < count:
                    place = {"done": number + 1, "batches": self.batches, "random": torch.get_rng_state()}
                    context.save(context.name, "round", number + 1, self.state_of(stage) | place)

        return left()

    def state_of(self, stage: Stage) -> State:
        return {"state": deepcopy(stage.state_dict()), "tokens": self.tokens.state(), "history": list(self.history)}


class Preparation(Stage):
    learns_from_examples = False  # if true, the stage runs only with examples; other stages never see them

    def forward(self, speech: Speech) -> Speech:
        raise NotImplementedError

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        """Learn from the corpus, with torch's random numbers seeded.

        Returns the corpus's evidence of boundaries, or None if `forward` is to be applied to it.
        """
        return None

    def use_word_duration(self, seconds: float) -> bool:
        """Take the user's `word_duration` in the place of the stage's own, and say whether it has any use for one."""
        return False

    def reframed(self, speech: Speech) -> Speech:
        """The speech with the frames that go with the evidence from `fit`, for a stage that changes both."""
        return speech

    def learn(self, given: Analysis, context: Context) -> Analysis:
        name, speech, seed = context.name, given.speech, context.seed_of(*context.name.encode())
        examples = context.examples.words if self.learns_from_examples else Segmentation.of([])

        def train() -> State:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(seed)
                evidence = self.fit(speech, report := Reporter(context, speech, examples))
                name_of_fit = f"{type(self).__name__}.fit"
                require(not isinstance(evidence, Iterator), f"{name_of_fit} must not yield; use `report.losses`")
            return report.state_of(self) | {"evidence": None if evidence is None else torch.from_numpy(evidence)}

        def train_or_recall() -> State:
            saved = context.remember("preparation", (self, speech, seed, examples.state()), train)
            context.save(name, "state", 0, saved)
            context.forget(name, "round")
            return saved

        with context.timed(name):
            saved = context.processes.once(lambda: context.load(name, "state") or train_or_recall())
            self.restore(saved["state"])
            if saved["evidence"] is None:
                found = self.transform(given)
            else:
                found = Analysis(replace(self.reframed(speech), evidence=saved["evidence"].numpy()))
        if saved["history"]:
            context.report_result(StageResult(name, [Segmentation.from_state(saved["tokens"])], [saved["history"]]))
        return found

    @torch.no_grad()
    def transform(self, given: Analysis) -> Analysis:
        return replace(given, speech=self.eval()(given.speech))
