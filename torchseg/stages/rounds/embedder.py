"""A round's embedder: fitting and training it, and embedding every span of the lattice with it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.parameter import is_lazy

from torchseg._support.part import as_number, is_users, scalars_to
from torchseg._support.progress import progress
from torchseg.embedders import Embedder
from torchseg.embedders.encoding import BLOCK_SPANS, embed, log_lengths, on_sphere, sample_embeddings
from torchseg.errors import TorchsegError, require
from torchseg.lexicon import Lexicon
from torchseg.segmentation import Segmentation
from torchseg.stages.context import State, Table
from torchseg.stages.rounds.cost import Speed, forecast, forecast_before_fitting, measure_speed
from torchseg.stages.rounds.task import FIT, NOISE, RoundSettings, Task

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FittedEmbedder:
    module: Embedder
    round: int
    state: State  # this field and those below are checkpointed
    dim: int
    seconds_per_span: float
    spread: float  # the standard deviation of its output
    losses: list[float]


def fit_embedder(task: Task, number: int, last: FittedEmbedder | None, tokens: Segmentation | None) -> FittedEmbedder:
    """Go on from the last embedder and its tokens, unless a checkpoint or the cache holds the result."""
    settings, context, name = task.settings, task.context, f"round {number}"
    embedder, losses = deepcopy(settings.embedder_of(number)).to(context.processes.device), list[float]()

    def report(loss: float) -> None:
        losses.append(loss)
        context.report_loss(name, len(losses), loss)

    def fit_or_recall() -> State:
        if last and settings.embedder_of(last.round) is settings.embedder_of(number):
            embedder.restore(last.state)
        learned_from = task.speech, task.lattice.graph[:3], tokens, context.seed_of(FIT, number)
        inputs = embedder, settings.training, settings.frozen, learned_from
        saved = context.remember("embedder", inputs, lambda: _fit(task, number, embedder, tokens, report))
        for loss in saved["losses"][len(losses) :]:
            report(loss)
        context.save(name, "embedder", 0, saved)
        return saved

    with context.timed("fitting"), scalars_to(partial(context.report_scalar, name)):
        saved = context.processes.once(lambda: context.load(name, "embedder") or fit_or_recall())
    embedder.restore(saved["state"])
    return FittedEmbedder(embedder, number, **saved)


def _fit(
    task: Task, number: int, embedder: Embedder, tokens: Segmentation | None, report: Callable[[float], None]
) -> State:
    settings, speech, lattice, device = task.settings, task.speech, task.lattice, task.context.processes.device
    losses = list[float]()

    def record(steps: Iterable[Any]) -> None:
        for loss in steps:
            if loss is not None:
                if (number := as_number(loss)) is None:
                    problem = f"{type(embedder).__name__}.fit may yield only losses, not {type(loss).__name__}"
                    raise TorchsegError(f"{problem}; for other figures, call self.log_scalar(name, value)")
                losses.append(number)
                report(number)

    forecast_before_fitting(task, number, embedder)
    log.info("Round %d: fitting %s", number, type(embedder).__name__)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(task.context.seed_of(FIT, number))
        if not settings.frozen and isinstance(fitting := embedder.fit(speech, lattice, tokens), Iterator):
            record(progress(fitting, f"Round {number}: fitting", "batch"))
        embed(embedder, speech.frames, lattice.spans(np.arange(min(2, len(lattice)))), device)  # shapes lazy layers
        trainable = not settings.frozen and any(parameter.requires_grad for parameter in embedder.parameters())
        if settings.training and trainable and tokens is not None:
            steps = settings.training.train(embedder, speech, lattice, tokens)
            record(progress(steps, f"Round {number}: training", "batch", total=settings.training.steps))
        sample = sample_embeddings(embedder, speech, lattice, device)
        require(sample.any(), f"the embedder {type(embedder).__name__} returned only zeros")
        speed = measure_speed(task, embedder)
    state = {name: value.cpu() for name, value in embedder.state_dict().items()}
    return speed._asdict() | {"state": state, "spread": float(sample.std(correction=0)), "losses": losses}


def warn_if_untrained(settings: RoundSettings, fitted: FittedEmbedder) -> None:
    """Warn of an embedder that has parameters to train, and has come through its fitting with all of them unchanged."""
    given = settings.embedder_of(fitted.round)
    parameters = {name: own for name, own in given.named_parameters() if own.requires_grad}
    if not parameters or settings.weights or (fitted.losses and not settings.frozen):
        return
    shaped = {name: own for name, own in parameters.items() if not is_lazy(own)}
    unchanged = all(torch.equal(own.detach().cpu(), fitted.state[name]) for name, own in shaped.items())
    if unchanged and (shaped or settings.frozen or type(given).fit is Embedder.fit):
        log.warning(
            "Nothing has trained or loaded the parameters of %s. Give it `training` and a round of tokens to learn "
            "from, or `weights`; if it loads its own, call `requires_grad_(False)` on it",
            type(given).__name__,
        )


def embed_lattice(task: Task, number: int, fitted: FittedEmbedder, lexicon: Lexicon) -> Callable[[], Tensor]:
    """A function that embeds every span. It is called late, since a resumed round may need no embeddings.

    With a `length_weight`, one more column holds their log lengths.
    """
    speech, lattice, context, blocks = task.speech, task.lattice, task.context, task.lattice.blocks(BLOCK_SPANS)
    noise, seed = task.settings.noise * fitted.spread, context.seed_of(NOISE, fitted.round)
    device, lengths = context.processes.device, task.settings.length_weight > 0

    def compute(block: int) -> Tensor:
        vectors = embed(fitted.module, speech.frames, lattice.spans(blocks[block : block + 1].rows()), device)
        units = on_sphere(vectors, noise, seed + block)
        return torch.column_stack([units, log_lengths(vectors)]) if lengths else units

    def tabulate() -> Tensor:
        embedder = task.settings.embedder_of(fitted.round)
        # A user's class may depend on more than its code and state, so a sample of its output is part of the key.
        probe = sample_embeddings(fitted.module, speech, lattice, device) if is_users(embedder) else None
        inputs = speech, lattice.graph[:3], embedder, fitted.state, probe, noise, seed, on_sphere, lengths
        table = Table(f"Round {number}: embedding", inputs, blocks, fitted.dim + lengths, compute)
        return context.tabulate(
            table, partial(forecast, task, number, lexicon, Speed(fitted.dim, fitted.seconds_per_span))
        )

    return tabulate
