"""A whole run, from the corpus to the files in the run folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import torch

from torchseg.corpus import Corpus
from torchseg.errors import require
from torchseg.hmm import HMMRefinement
from torchseg.progress import progress
from torchseg.runner.cache import Cache
from torchseg.runner.callbacks import Callback, Stage, Step, statistics
from torchseg.runner.collapse import explained_variance, has_collapsed
from torchseg.runner.config import Config
from torchseg.runner.fitting import load_weights
from torchseg.runner.folder import RunFolder
from torchseg.runner.listening import data_digest, listen
from torchseg.runner.results import Results
from torchseg.runner.rounds import Round, Rounds
from torchseg.runner.scoring import Metrics, read_scorer
from torchseg.runner.team import Team
from torchseg.runner.tensorboard import TensorBoard
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

log = logging.getLogger(__name__)


def run(config: Config) -> None:
    recipe, folder, began = config.recipe, RunFolder(config.out), time.perf_counter()
    team, cache = Team(config.hardware), Cache(config.hardware.cache, config.hardware.cache_gb)
    with ExitStack() as stack:
        stack.enter_context(team.holding(lambda: folder.claimed(config.resolved, config.resume)))
        corpus = team.once(lambda: Corpus.find(config.data.audio, config.data.strict, config.data.speaker_per_file))
        scorer = read_scorer(config.data, corpus)
        digest = team.once(lambda: data_digest(corpus, recipe))
        team.once(lambda: folder.check_data(digest))
        if team.once(lambda: folder.is_complete(config.resolved)):
            log.info("%s is already complete", folder.path)
            return
        corpus, speech, normalisation = team.once(lambda: listen(corpus, digest, recipe, cache, team.device))
        lattice = recipe.lattice.build(speech)
        if recipe.weights:
            load_weights(recipe.embedder, recipe.weights)
        team.once(lambda: folder.begin(config.resolved, digest))

        metrics = Metrics(scorer, {"features": time.perf_counter() - began})
        callbacks = [metrics, TensorBoard(folder.path / "tensorboard", corpus, scorer), *config.callbacks]
        for callback in callbacks:
            stack.callback(callback.on_end)
        rounds = Rounds(recipe, speech, lattice, folder, cache, team, callbacks)
        results = Results(corpus, speech, normalisation)

        def announce(stage: Stage) -> None:
            results.stages.append(stage)
            for callback in callbacks if team.leads else []:
                callback.on_stage_end(stage)

        for result in _all_rounds(rounds):
            announce(result.stage)
            results.last_round = results.last_round if result.stage.collapsed else result
        if team.leads:
            if recipe.refinement and (refined := _refine(recipe.refinement, rounds, results, callbacks)):
                stage, results.refinement = refined
                announce(stage)
            results.write(folder.path, recipe, metrics)
        team.wait()


def _all_rounds(rounds: Rounds) -> Iterator[Round]:
    """Each round builds on the last one that did not collapse."""
    recipe, last, explained = rounds.recipe, None, list[float]()
    for number in range(1, recipe.rounds + 1):
        result = rounds.run(number, last)
        share = explained_variance(rounds.speech, result.stage.segmentation)
        result.stage.collapsed = has_collapsed(share, explained)
        explained.append(share)
        last = last if result.stage.collapsed else result
        yield result
    if recipe.final_lexicon is not None and last:
        yield rounds.run_again(recipe.rounds + 1, last, recipe.final_lexicon)


def _refine(
    hmms: HMMRefinement, rounds: Rounds, results: Results, callbacks: list[Callback]
) -> tuple[Stage, dict[str, Any]] | None:
    """Refine the best chain of the last round or, if there were no rounds, the initial tokens."""
    speech, checkpoints, began = rounds.speech, rounds.folder.checkpoints("refinement", "hmms"), time.perf_counter()
    first_step = results.stages[-1].last_step if results.stages else 0
    saved = checkpoints.load()
    if not saved:
        tokens: Segmentation = results.segmentation if results.last_round else rounds.initial_tokens()
        history = []
        for refined, score in progress(hmms.fit(speech, tokens), "Refinement", "cycle", total=hmms.cycles + 1):
            history.append(statistics(refined, score, tokens))
            tokens = refined
            for callback in callbacks:
                callback.on_step(Step("refinement", 0, first_step + len(history), tokens, history[-1]))
        if not history:
            require(
                results.last_round, "the refinement gave up, and there were no rounds; lower its min_fit and min_share"
            )
            log.info("Keeping the sampler's lexicon")
            return None
        spans = speech.spans(tokens)
        columns = [torch.tensor(column) for column in (spans.start, spans.end, tokens.cluster, tokens.score)]
        saved = {"state": hmms.state_dict(), "tokens": columns, "history": history}
        checkpoints.save(0, saved)
    start, end, clusters, scores = (column.numpy() for column in saved["tokens"])
    tokens = speech.segmentation(Spans(start, end), clusters, scores)
    seconds = {"refinement": time.perf_counter() - began}
    return Stage(
        "refinement", first_step + len(saved["history"]), [tokens], [saved["history"]], seconds=seconds
    ), saved["state"]
