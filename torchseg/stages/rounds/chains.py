"""Running a round's chains side by side, with checkpoints, and telling whether they found words or garbage."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg._support.kmeans import group_means
from torchseg._support.part import is_users
from torchseg._support.progress import progress
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.posterior import Posterior
from torchseg.sampler import Chain
from torchseg.sampler.samples import Samples
from torchseg.segmentation import Segmentation
from torchseg.spans import batches, slice_means
from torchseg.stages.agreement import chain_agreement
from torchseg.stages.context import State
from torchseg.stages.reporting import History, StageResult, Step, statistics
from torchseg.stages.rounds.task import CHAIN, Task

_CHECKPOINT_SWEEPS, _CHECKPOINT_SECONDS = 10, 20.0  # whichever comes first
_MAX_TOKENS, _MAX_FEATURES, _SLICES = 20_000, 64, 6  # enough to tell words from garbage


@dataclass(frozen=True)
class Sample:
    result: StageResult
    tokens: np.ndarray  # this field and those below are the best chain's
    lexicon: State
    weighing: Tensor | None
    chains: list[Samples]


@dataclass
class _Job:
    index: int
    chain: Chain
    history: History
    latest: Segmentation
    saved_at: float = field(default_factory=time.monotonic)


def initial_tokens(task: Task) -> Segmentation:
    tokens, clusters = _first_tokens(
        task, task.settings.lexicon, np.random.default_rng(task.context.seed_of(CHAIN, 0, 0))
    )
    return task.speech.segmentation(task.lattice.spans(tokens), clusters, np.zeros(len(tokens), np.float32))


def sample(
    task: Task, number: int, embeddings: Callable[[], Tensor], lexicon: Lexicon, last: Sample | None = None
) -> Sample:
    """Run every chain to its end. The processes share them out, and learn each other's results from checkpoints.

    A sampler with a `word_size` goes on from the cuts of the `last` sample; any other starts afresh.
    """
    context, processes, name, chains = task.context, task.context.processes, f"round {number}", task.settings.chains

    def load() -> list[State]:
        return processes.once(lambda: [context.load(name, f"chain-{index}") or {} for index in range(chains)])

    def finished(states: list[State]) -> bool:
        return all(state.get("sweep") == len(task.settings.sampler) for state in states)

    def start(index: int, lattice: Lattice, vectors: Tensor, shared: Any) -> _Job:
        random = np.random.default_rng(context.seed_of(CHAIN, number, index))
        tokens, clusters = _first_tokens(task, lexicon, random, last)
        own = deepcopy(lexicon)  # always on the CPU: tokens move one at a time, which only compiled code does fast
        scores = np.zeros(len(tokens), np.float32)
        chain = Chain(lattice, vectors, own, random, tokens, clusters, scores, fixed=task.known.stretches, index=shared)
        if saved := states[index]:
            chain.restore(saved)
        return _Job(index, chain, saved["history"] if saved else [], chain.segmentation(task.speech))

    if not finished(states := load()):
        with context.timed("embedding"):
            vectors, lattice = embeddings(), task.lattice
            if weight := task.settings.length_weight:
                vectors, lattice = (
                    vectors[:, :-1].contiguous(),
                    replace(lattice, evidence=weight * vectors[:, -1].numpy()),
                )
        with context.timed("sampling"):
            shared = None
            if size := task.settings.sampler.word_size:
                first = last.tokens if last else size.first_tokens(lattice)
                find = partial(lexicon.index, vectors, lattice.spans(np.arange(len(lattice))), first)
                shared = find() if is_users(lexicon) else processes.once(find)  # a user's index may not be picklable
            _run(task, name, [start(index, lattice, vectors, shared) for index in processes.share(range(chains))])
            processes.wait()
        require(finished(states := load()), "checkpoints are missing; all processes must share the folder in --out")
    columns = ([state[key].numpy() for key in ("tokens", "clusters", "scores")] for state in states)
    found = [task.speech.segmentation(task.lattice.spans(tokens), *rest) for tokens, *rest in columns]
    result = StageResult(name, found, [state["history"] for state in states])
    result.agreement = chain_agreement(found, result.histories)
    best, kept = states[result.best_chain], [Samples.from_state(state.get("samples")) for state in states]
    for own, state in zip(kept, states, strict=True):
        if not own.draws:  # as from an earlier release, or from a sampler with its own `sweep`
            own.add(task.lattice, state["tokens"].numpy(), state["clusters"].numpy(), None)
    return Sample(result, best["tokens"].numpy(), best["lexicon"], best.get("weighing"), kept)


def posterior_of(task: Task, sample: Sample) -> Posterior:
    """Every chain counts alike, but for those that are stuck."""
    speech, lattice, stuck = task.speech, task.lattice, sample.result.agreement.stuck if sample.result.agreement else []
    probability = np.mean([own.probability for index, own in enumerate(sample.chains) if index not in stuck], 0)
    draws = [[speech.segmentation(lattice.spans(own[0]), own[1]) for own in chain.draws] for chain in sample.chains]
    return Posterior(lattice.cuts(speech.stretches, probability, lattice.spans(sample.tokens)), draws)


def _first_tokens(
    task: Task, lexicon: Lexicon, random: np.random.Generator, last: Sample | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Span numbers and their clusters."""
    lattice, size, count = task.lattice, task.settings.sampler.word_size, lexicon.initial_clusters
    if size and (last or task.terms is None):
        tokens = last.tokens.copy() if last else size.first_tokens(lattice)
        clusters = random.integers(count, size=len(tokens))
    else:
        tokens, clusters = task.settings.initialisation.tokens(task.speech, lattice, count, random, task.terms)
    known = np.searchsorted(tokens, lattice.stretches.start[task.known.stretches])
    clusters[known] = count + task.known.words  # the others stay free for new words
    return tokens, clusters


def _run(task: Task, name: str, jobs: list[_Job]) -> None:
    """Threads take turns at sweeps, so that five chains keep two cores busy to the end."""
    sampler, threads, running = task.settings.sampler, torch.get_num_threads(), dict[Future, _Job]()
    waiting = deque(job for job in jobs if job.chain.sweep < len(sampler))
    sweeps = sum(len(sampler) - job.chain.sweep for job in jobs)
    with ThreadPoolExecutor(threads) as pool, progress(None, f"{name.title()}: sampling", "sweep", total=sweeps) as bar:
        while waiting or running:
            while waiting and len(running) <= threads:
                job = waiting.popleft()
                running[pool.submit(sampler.sweep, job.chain)] = job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                _record(task, name, job := running.pop(future))
                if job.chain.sweep < len(sampler):
                    waiting.append(job)
                bar.update()


def _record(task: Task, name: str, job: _Job) -> None:
    context, sampler, chain, curve = task.context, task.settings.sampler, job.chain, f"chain-{job.index}"
    before, job.latest = job.latest, chain.segmentation(task.speech)
    annealing = {"inverse_temperature": sampler.inverse_temperature(chain.sweep - 1)}
    job.history.append(annealing | statistics(job.latest, chain.log_probability, before))
    context.report_step(Step(name, job.index, context.steps + chain.sweep, job.latest, job.history[-1], curve))
    due = chain.sweep % _CHECKPOINT_SWEEPS == 0 or time.monotonic() - job.saved_at > _CHECKPOINT_SECONDS
    if due or chain.sweep == len(sampler):
        context.save(name, curve, chain.sweep, chain.state() | {"history": job.history})
        job.saved_at = time.monotonic()


def explained_variance(speech: Speech, segmentation: Segmentation) -> float:
    """The share of the variance of the tokens' frames that their clusters account for, beyond chance.

    Model scores cannot compare rounds, since each round has its own embeddings. Frames can.
    """
    tokens = segmentation[:: 1 + len(segmentation) // _MAX_TOKENS]
    spans = speech.spans(tokens)
    parts = (slice_means(speech.frames, spans[rows], _SLICES) for rows in batches(len(spans), 2048))
    vectors = torch.cat([own[:, :, :_MAX_FEATURES].flatten(1) for own in parts]).numpy()
    names, clusters = np.unique(tokens.cluster, return_inverse=True)
    if len(names) == len(tokens):
        return 0.0
    vectors -= vectors.mean(0)
    total = np.einsum("ij,ij->i", vectors, vectors).sum(dtype=float)
    between = np.bincount(clusters) @ np.square(group_means(vectors, clusters, len(names))).sum(1)
    return float(1 - (total - between) / (len(tokens) - len(names)) / (total / (len(tokens) - 1) + 1e-30))


def has_collapsed(explained: list[float], ratio: float) -> bool:
    """Whether the last round explains less than this share of the variance that the best earlier one did."""
    return len(explained) > 1 and explained[-1] < ratio * max(explained[:-1])
