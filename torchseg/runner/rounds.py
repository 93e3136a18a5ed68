"""One round: fit the embedder, embed every span, and run the chains."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg.embedders import Embedder
from torchseg.embedders.encoding import BLOCK_SPANS, embed, on_sphere
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.lexicon import Lexicon
from torchseg.runner.budget import Budget
from torchseg.runner.cache import Cache, fingerprint
from torchseg.runner.callbacks import Callback, Stage, Step
from torchseg.runner.chains import Job, run_chains
from torchseg.runner.embedding import EmbeddingFile
from torchseg.runner.fitting import Fitting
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
    _announced: int = 0  # the last round whose cost was said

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
        fitting = Fitting(recipe, self.speech, self.lattice, self.team.device)
        tokens, losses, seed = previous.stage.segmentation if previous else None, list[float](), self.seed(_FIT, number)

        def report(loss: float) -> None:
            losses.append(loss)
            for callback in self.callbacks:
                callback.on_training_step(f"round {number}", len(losses), loss)

        def fit() -> dict[str, Any]:
            if not recipe.frozen and (rehearsal := embedder._rehearse(self.speech, self.lattice)):
                budget = self._budget(fitting.pace(rehearsal.stand_in), len(self.lattice), recipe.lexicon)
                self._announce(number, budget.with_fitting(rehearsal))
            log.info("Round %d: fitting %s", number, type(embedder).__name__)
            return fitting.run(embedder, tokens, seed, f"Round {number}", report)

        key = fingerprint(self._inputs, embedder, recipe.training, recipe.frozen, tokens, seed)
        fitted = self.cache.remember("embedder", key, fit)
        for loss in fitted["losses"][len(losses) :]:
            report(loss)
        checkpoints.save(0, fitted)
        return fitted

    def _budget(self, pace: dict[str, Any], spans_left: int, lexicon: Lexicon) -> Budget:
        return Budget.of(self.recipe, self.lattice, lexicon, pace, spans_left, self.team.size)

    def _announce(self, number: int, budget: Budget) -> None:
        """Say once what a round will cost, and refuse it if it cannot fit."""
        if self._announced < number:
            self._announced = number
            log.info("Round %d of %d: %s", number, self.recipe.rounds + (self.recipe.final_lexicon is not None), budget)
        budget.require_room(self.cache.folder)

    def _embed(self, number: int, made_in: int, embedder: Embedder, fitted: dict[str, Any], lexicon: Lexicon) -> Tensor:
        blocks = self.lattice.blocks(BLOCK_SPANS)
        noise = self.recipe.noise * fitted["spread"]
        seed = self.seed(_NOISE, made_in)
        key = fingerprint(self._inputs, self.recipe.embedder_of(made_in), fitted["state"], noise, seed, on_sphere)

        def prepare() -> list[int]:
            missing = file.missing()
            self._announce(number, self._budget(fitted, int(blocks.lengths[missing].sum()), lexicon))
            if not file.exists():
                file.create()
            return missing.tolist()

        def compute(block: int) -> Tensor:
            spans = self.lattice.spans(blocks[block : block + 1].rows())
            return on_sphere(embed(embedder, self.speech.frames, spans, self.team.device), noise, seed + block)

        with self.team.holding(lambda: self.cache.entry("embeddings", key)) as folder:
            file = EmbeddingFile(folder, blocks, fitted["dim"])
            own = np.array(self.team.share(self.team.once(prepare)), np.int64)
            file.fill(own, compute, f"Round {number}: embedding")
            self.team.wait()
            return file.open()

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
                embeddings = self._embed(number, embedded_in, embedder, fitted, lexicon)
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
