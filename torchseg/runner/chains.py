"""Running a round's chains side by side, with checkpoints."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import torch

from torchseg.features import Speech
from torchseg.progress import progress
from torchseg.runner.callbacks import statistics
from torchseg.runner.folder import Checkpoints
from torchseg.sampler import Chain, GibbsSampler
from torchseg.segmentation import Segmentation

_CHECKPOINT_SWEEPS, _CHECKPOINT_SECONDS = 10, 20.0  # whichever comes first


@dataclass
class Job:
    number: int
    chain: Chain
    checkpoints: Checkpoints
    history: list[dict[str, float]]
    saved_at: float = field(default_factory=time.monotonic)


def run_chains(
    jobs: list[Job], sampler: GibbsSampler, speech: Speech, label: str, report: Callable[[Job, Segmentation], None]
) -> None:
    """Threads take turns at sweeps, so that five chains keep two cores busy to the end."""
    waiting, threads = deque(job for job in jobs if job.chain.sweep < len(sampler)), torch.get_num_threads()
    running: dict[Future, Job] = {}
    latest = {job.number: job.chain.segmentation(speech) for job in waiting}
    sweeps = sum(len(sampler) - job.chain.sweep for job in jobs)
    with ThreadPoolExecutor(threads) as pool, progress(None, label, "sweep", total=sweeps) as bar:
        while waiting or running:
            while waiting and len(running) <= threads:
                job = waiting.popleft()
                running[pool.submit(sampler.sweep, job.chain)] = job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                job = running.pop(future)
                chain, now = job.chain, job.chain.segmentation(speech)
                annealing = {"inverse_temperature": sampler.inverse_temperature(chain.sweep - 1)}
                job.history.append(annealing | statistics(now, chain.log_probability, latest[job.number]))
                latest[job.number] = now
                report(job, now)
                due = chain.sweep % _CHECKPOINT_SWEEPS == 0 or time.monotonic() - job.saved_at > _CHECKPOINT_SECONDS
                if due or chain.sweep == len(sampler):
                    job.checkpoints.save(chain.sweep, chain.state() | {"history": job.history})
                    job.saved_at = time.monotonic()
                if chain.sweep < len(sampler):
                    waiting.append(job)
                bar.update()
