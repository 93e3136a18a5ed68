"""What a round will cost, said before the long work begins."""

import time
import timeit
from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import normalize

from torchseg.embedders.base import Embedder
from torchseg.embedders.encoding import BLOCK_SPANS, embed
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.sampler import GibbsSampler
from torchseg.stages.reporting import Cost
from torchseg.stages.rounds.task import Task

# These affect only the forecast.
_SEARCH_OVER_SCORING = 2  # scoring the spans is about half of the work of drawing a path
_STRETCH_SECONDS = 1e-4  # the interpreter's time for one stretch in a sweep
_WORD_SECONDS = 0.35  # the duration of a typical token
_TIMED_SPANS = 2**14


class Speed(NamedTuple):
    dim: int
    seconds_per_span: float


def measure_speed(task: Task, embedder: Embedder) -> Speed:
    """Timed on one unbroken run of spans, which share work as they do in the embedding pass."""
    count = min(_TIMED_SPANS, len(task.lattice))
    spans, began = task.lattice.spans((len(task.lattice) - count) // 2 + np.arange(count)), time.perf_counter()
    vectors = embed(embedder, task.speech.frames, spans, task.context.processes.device)
    return Speed(vectors.shape[1], (time.perf_counter() - began) / count)


def forecast_before_fitting(task: Task, number: int, embedder: Embedder) -> None:
    if (estimate := getattr(embedder, "estimate_fit", None)) and not task.settings.frozen:
        fitting = estimate(task.speech, task.lattice)
        speed = measure_speed(task, fitting.stand_in)
        forecast(task, number, task.settings.lexicon, speed, len(task.lattice), fitting.seconds, fitting.memory)


def forecast(
    task: Task, number: int, lexicon: Lexicon, speed: Speed, left: int, seconds: float = 0, memory: int = 0
) -> None:
    """Announce the cost of embedding `left` spans and of sampling. Fitting adds these `seconds` and this `memory`."""
    settings, lattice, processes = task.settings, task.lattice, task.context.processes.size
    memory = max(memory, 4 * BLOCK_SPANS * speed.dim * 4 + settings.chains * len(lattice.nodes) * 64)
    turns = max(1, settings.chains / processes / torch.get_num_threads())
    seconds += speed.seconds_per_span * left / processes
    seconds += turns * _chain_seconds(settings.sampler, lattice, lexicon, speed.dim)
    label = f"Round {number} of {settings.rounds + (settings.final_lexicon is not None)}"
    task.context.forecast(label, Cost(len(lattice), left * speed.dim * 4, memory, seconds))


def _chain_seconds(sampler: GibbsSampler, lattice: Lattice, lexicon: Lexicon, dim: int) -> float:
    """The time of one chain, estimated from the time that the lexicon takes to score and to assign random vectors."""
    if indexing := lexicon.index_seconds(len(lattice), dim):  # the index leaves the sweeps little to do
        return indexing + len(sampler) * _STRETCH_SECONDS * len(lattice.stretches)
    probe, random = deepcopy(lexicon), np.random.default_rng(0)
    vectors = normalize(torch.from_numpy(random.standard_normal((2048, dim), np.float32)))
    clusters = np.arange(len(vectors)) % probe.initial_clusters

    def each(task: Callable[[int], object], count: int) -> float:
        probe.reset(vectors, clusters)
        task(1)  # compiles
        return timeit.timeit(lambda: task(count), number=1) / count

    score = each(lambda count: probe(vectors[:count]), len(vectors))
    assign = each(lambda count: probe.assign(vectors[:count], clusters[:count].copy(), random), 256)
    assigning = assign * lattice.frames / lattice.frame_rate / _WORD_SECONDS
    segmenting = _SEARCH_OVER_SCORING * score * len(lattice) + _STRETCH_SECONDS * len(lattice.stretches)
    return len(sampler) * assigning + sampler.sweeps * segmenting
