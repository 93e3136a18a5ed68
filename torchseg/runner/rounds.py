"""One round: fit the embedder, embed every span, and run the chains."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg import files
from torchseg.embedders import Embedder
from torchseg.embedders.encoding import BLOCK_SPANS, embed, on_sphere, sample_embeddings
from torchseg.errors import TorchsegError, require, require_memory
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.progress import progress
from torchseg.runner.budget import Budget, require_disk
from torchseg.runner.cache import Cache, fingerprint
from torchseg.runner.callbacks import Callback, Stage, Step
from torchseg.runner.chains import Job, run_chains
from torchseg.runner.embedding import EmbeddingFile
from torchseg.runner.folder import RunFolder
from torchseg.runner.recipe import Recipe
from torchseg.runner.team import Team
from torchseg.sampler import Chain
from torchseg.segmentation import Segmentation

log = logging.getLogger(__name__)
_FIT, _NOISE, _CHAIN = range(3)  # separate streams of random numbers


@dataclass
class Round:
    stage: Stage
    embedder: Embedder
    fitted: dict[str, Any]  # the embedder's state, and what was measured of it
    embedded_in: int  # the round whose embeddings it used
    lexicon: dict[str, Tensor]  # the best chain's


@dataclass
class Rounds:
    """Every step looks first for its own result, in the run's checkpoints and then in the cache."""

    recipe: Recipe
    speech: Speech
    lattice: Lattice
    folder: RunFolder
    cache: Cache
    team: Team
    callbacks: list[Callback]
    _seconds: dict[str, float] = field(default_factory=dict)

    def seed(self, *path: int) -> int:
        return int(np.random.SeedSequence([self.recipe.seed, *path]).generate_state(1, np.uint64)[0] >> 1)

    def run(self, number: int, previous: Round | None) -> Round:
        embedder = deepcopy(self.recipe.embedder_of(number)).to(self.team.device)
        self._seconds = {}
        with self._timed("fitting"):
            fitted = self.team.once(lambda: self._fit(embedder, number, previous))
        embedder.restore(fitted["state"])
        return self._sample(number, embedder, fitted, number, self.recipe.lexicon)

    def run_again(self, number: int, previous: Round, lexicon: Lexicon) -> Round:
        """Sample an earlier round's embeddings with another lexicon."""
        self._seconds = {}
        return self._sample(number, previous.embedder, previous.fitted, previous.embedded_in, lexicon)

    def initial_tokens(self) -> Segmentation:
        chain = self._start_chain(0, 0, torch.zeros(0), self.recipe.lexicon)
        return chain.segmentation(self.speech)

    def _start_chain(self, number: int, chain: int, embeddings: Tensor, lexicon: Lexicon) -> Chain:
        random = np.random.default_rng(self.seed(_CHAIN, number, chain))
        tokens, clusters = self.recipe.initialisation.tokens(
            self.speech, self.lattice, lexicon.initial_clusters, random, self._terms
        )
        own = deepcopy(lexicon).to(self.team.device if self.team.device.type != "mps" else "cpu")  # MPS lacks float64
        return Chain(self.lattice, embeddings, own, random, tokens, clusters, np.zeros(len(tokens), np.float32))

    @cached_property
    def _terms(self) -> Segmentation | None:
        return self.recipe.initialisation.terms(self.speech)

    @cached_property
    def _inputs(self) -> str:
        return fingerprint(self.speech, self.lattice.graph[:3], self.team.device.type)

    @contextmanager
    def _timed(self, task: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[task] = time.perf_counter() - began

    def _fit(self, embedder: Embedder, number: int, previous: Round | None) -> dict[str, Any]:
        recipe, checkpoints = self.recipe, self.folder.checkpoints(number, "embedder")
        if saved := checkpoints.load():
            return saved
        if previous and recipe.embedder_of(previous.embedded_in) is recipe.embedder_of(number):
            embedder.restore(previous.fitted["state"])
        tokens, losses, seed = previous.stage.segmentation if previous else None, list[float](), self.seed(_FIT, number)

        def report(loss: float) -> None:
            losses.append(loss)
            for callback in self.callbacks:
                callback.on_training_step(f"round {number}", len(losses), loss)

        def fit() -> dict[str, Any]:
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(seed)
                if not recipe.frozen:
                    embedder.fit(self.speech, self.lattice, tokens)
                embed(
                    embedder,
                    self.speech.frames,
                    self.lattice.spans(np.arange(min(2, len(self.lattice)))),
                    self.team.device,
                )
                trainable = not recipe.frozen and any(parameter.requires_grad for parameter in embedder.parameters())
                if recipe.training and trainable and tokens is not None:
                    steps = recipe.training.train(embedder, self.speech, self.lattice, tokens)
                    for loss in progress(steps, f"Round {number}: training", "batch", total=recipe.training.steps):
                        report(loss)
                began = time.perf_counter()
                sample = sample_embeddings(embedder, self.speech, self.lattice, self.team.device)
            require(sample.any(), f"the embedder {type(embedder).__name__} returned only zeros")
            return {
                "state": {name: value.cpu() for name, value in embedder.state_dict().items()},
                "dim": sample.shape[1],
                "spread": float(sample.std(correction=0)),
                "seconds_per_span": (time.perf_counter() - began) / len(sample),
                "losses": losses,
            }

        log.info("Round %d: fitting %s", number, type(embedder).__name__)
        fitted = self.cache.remember(
            "embedder", fingerprint(self._inputs, embedder, recipe.training, recipe.frozen, tokens, seed), fit
        )
        for loss in fitted["losses"][len(losses) :]:
            report(loss)
        checkpoints.save(0, fitted)
        return fitted

    def _embed(self, label: str, number: int, embedder: Embedder, fitted: dict[str, Any], lexicon: Lexicon) -> Tensor:
        blocks = self.lattice.blocks(BLOCK_SPANS)
        noise = self.recipe.noise * fitted["spread"]
        seed = self.seed(_NOISE, number)
        key = fingerprint(self._inputs, self.recipe.embedder_of(number), fitted["state"], noise, seed, on_sphere)

        def prepare() -> list[int]:
            missing, disk = file.missing(), 0 if file.exists() else file.size
            seconds = fitted["seconds_per_span"] * blocks.lengths[missing].sum() / self.team.size
            memory = 4 * BLOCK_SPANS * fitted["dim"] * 4 + self.recipe.chains * len(self.lattice.nodes) * 64
            budget = Budget(len(self.lattice), disk, memory, seconds + self._sampling_seconds(fitted["dim"], lexicon))
            log.info("%s: %s", label, budget)
            require_disk(disk, folder)
            require_memory(memory, "the chains", "use fewer chains or a smaller embedding")
            if not file.exists():
                file.create()
            return missing.tolist()

        def compute(block: int) -> Tensor:
            spans = self.lattice.spans(blocks[block : block + 1].rows())
            return on_sphere(embed(embedder, self.speech.frames, spans, self.team.device), noise, seed + block)

        with self.team.holding(lambda: self.cache.entry("embeddings", key)) as folder:
            file = EmbeddingFile(folder, blocks, fitted["dim"])
            file.fill(np.array(self.team.share(self.team.once(prepare)), np.int64), compute, f"{label}: embedding")
            self.team.wait()
            return file.open()

    def _sampling_seconds(self, dim: int, lexicon: Lexicon) -> float:
        """From the time to score a block of random vectors, which is about a fifth of the work of a sweep."""
        probe, vectors = deepcopy(lexicon), torch.from_numpy(np.random.default_rng(0).random((2048, dim), np.float32))
        probe.reset(vectors, np.arange(len(vectors)) % probe.initial_clusters)
        probe(vectors[:1])
        began = time.perf_counter()
        probe(vectors)
        sweep = 5 * (time.perf_counter() - began) / len(vectors) * len(self.lattice)
        return (
            sweep * self.recipe.sampler.sweeps * max(1, self.recipe.chains / self.team.size / torch.get_num_threads())
        )

    def _sample(
        self, number: int, embedder: Embedder, fitted: dict[str, Any], embedded_in: int, lexicon: Lexicon
    ) -> Round:
        sampler, name = self.recipe.sampler, f"round {number}"
        checkpoints = [self.folder.checkpoints(number, f"chain-{chain}") for chain in range(self.recipe.chains)]
        saved = self.team.once(lambda: [own.load() for own in checkpoints])

        def report(job: Job, segmentation: Segmentation) -> None:
            step = Step(name, job.number, (number - 1) * len(sampler) + job.chain.sweep, segmentation, job.history[-1])
            for callback in self.callbacks:
                callback.on_step(step)

        if not all(state and state["sweep"] == len(sampler) for state in saved):
            with self._timed("embedding"):
                embeddings = self._embed(name.capitalize(), embedded_in, embedder, fitted, lexicon)
            with self._timed("sampling"):
                jobs = []
                for index in self.team.share(range(self.recipe.chains)):
                    jobs.append(
                        Job(index, self._start_chain(number, index, embeddings, lexicon), checkpoints[index], [])
                    )
                    if state := saved[index]:
                        jobs[-1].chain.restore(state)
                        jobs[-1].history = state["history"]
                run_chains(jobs, sampler, self.speech, f"Round {number}: sampling", report)
                self.team.wait()
            saved = self.team.once(lambda: [own.load() for own in checkpoints])
        states = [state for state in saved if state and state["sweep"] == len(sampler)]
        require(
            len(states) == len(saved),
            f"{self.folder.path}: checkpoints are missing; all processes must share this folder",
        )
        found = [
            self.speech.segmentation(
                self.lattice.spans(s["tokens"].numpy()), s["clusters"].numpy(), s["scores"].numpy()
            )
            for s in states
        ]
        stage = Stage(name, number * len(sampler), found, [state["history"] for state in states], seconds=self._seconds)
        return Round(stage, embedder, fitted, embedded_in, states[stage.best_chain]["lexicon"])


def load_weights(embedder: Embedder, path: str | Path) -> None:
    try:
        embedder.restore(files.load(Path(path))["state"])
    except (RuntimeError, KeyError) as error:
        cause = " ".join(str(error).split())[:200]
        raise TorchsegError(f"{path} does not hold weights for {type(embedder).__name__}: {cause}") from error
