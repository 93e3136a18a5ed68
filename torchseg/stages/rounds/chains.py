"""Running a round's chains side by side, with checkpoints, and telling whether they found words or garbage."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from torchseg._support.kmeans import group_means
from torchseg._support.progress import progress
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.sampler import Chain
from torchseg.segmentation import Segmentation
from torchseg.spans import slice_means
from torchseg.stages.context import State
from torchseg.stages.reporting import History, StageResult, Step, statistics
from torchseg.stages.rounds.task import CHAIN, Task

_CHECKPOINT_SWEEPS, _CHECKPOINT_SECONDS = 10, 20.0  # whichever comes first
_MAX_TOKENS, _MAX_FEATURES, _SLICES = 20_000, 64, 6  # enough to tell words from garbage


@dataclass(frozen=True)
class Sample:
    result: StageResult
    lexicon: State  # the best chain's


@dataclass
class _Job:
    index: int
    chain: Chain
    history: History
    latest: Segmentation
    saved_at: float = field(default_factory=time.monotonic)


def initial_tokens(task: Task) -> Segmentation:
    return _start(task, 0, 0, task.lattice, torch.zeros(0), task.settings.lexicon, None).latest


def sample(task: Task, number: int, embeddings: Callable[[], Tensor], lexicon: Lexicon) -> Sample:
    """Run every chain to its end. The processes share them out, and learn each other's results from checkpoints."""
    context, processes, name, chains = task.context, task.context.processes, f"round {number}", task.settings.chains

    def load() -> list[State]:
        return processes.once(lambda: [context.load(name, f"chain-{index}") or {} for index in range(chains)])

    def finished(states: list[State]) -> bool:
        return all(state.get("sweep") == len(task.settings.sampler) for state in states)

    if not finished(states := load()):
        with context.timed("embedding"):
            vectors, lattice = embeddings(), task.lattice
            if weight := task.settings.length_weight:
                vectors, lattice = (
                    vectors[:, :-1].contiguous(),
                    replace(lattice, evidence=weight * vectors[:, -1].numpy()),
                )
        with context.timed("sampling"):
            own = processes.share(range(chains))
            _run(task, name, [_start(task, number, index, lattice, vectors, lexicon, states[index]) for index in own])
            processes.wait()
        require(finished(states := load()), "checkpoints are missing; all processes must share the folder in --out")
    columns = ([state[key].numpy() for key in ("tokens", "clusters", "scores")] for state in states)
    found = [task.speech.segmentation(task.lattice.spans(tokens), *rest) for tokens, *rest in columns]
    result = StageResult(name, found, [state["history"] for state in states])
    return Sample(result, states[result.best_chain]["lexicon"])


def _start(
    task: Task, number: int, index: int, lattice: Lattice, embeddings: Tensor, lexicon: Lexicon, saved: State | None
) -> _Job:
    random = np.random.default_rng(task.context.seed_of(CHAIN, number, index))
    start = task.settings.initialisation
    tokens, clusters = start.tokens(task.speech, task.lattice, lexicon.initial_clusters, random, task.terms)
    own = deepcopy(lexicon)  # always on the CPU: tokens move one at a time, which only compiled code does fast
    chain = Chain(lattice, embeddings, own, random, tokens, clusters, np.zeros(len(tokens), np.float32))
    chain.fixed = task.known.stretches
    chain.clusters[chain.fixed_rows] = lexicon.initial_clusters + task.known.words  # the others stay free for new words
    if saved:
        chain.restore(saved)
    return _Job(index, chain, saved["history"] if saved else [], chain.segmentation(task.speech))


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
    vectors = slice_means(speech.frames[:, :_MAX_FEATURES], speech.spans(tokens), _SLICES).flatten(1).double()
    names, clusters = np.unique(tokens.cluster, return_inverse=True)
    if len(names) == len(tokens):
        return 0.0
    means = torch.from_numpy(group_means(vectors.numpy(), clusters, len(names)))
    within = (vectors - means[clusters]).square().sum() / (len(tokens) - len(names))
    return float(1 - within / (vectors.var(0).sum() + 1e-30))


def has_collapsed(explained: list[float], ratio: float) -> bool:
    """Whether the last round explains less than this share of the variance that the best earlier one did."""
    return len(explained) > 1 and explained[-1] < ratio * max(explained[:-1])
