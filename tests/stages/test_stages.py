"""Checks that every stage must pass, and the paper's rounds. None needs a run folder."""

import io
from dataclasses import replace

import numpy as np
import pytest
import torch

import torchseg
from tests.helpers import TINY
from torchseg.corpus.annotations.examples import Examples
from torchseg.embedders import Eigenmap
from torchseg.results.metrics import Scorer
from torchseg.runner.settings.parsing import parse
from torchseg.runner.settings.recipe import own_parts
from torchseg.stages.base import Analysis, Stage
from torchseg.stages.boundaries import BoundaryLearning, Predictability, StretchEdges, Syllables
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.context import Context
from torchseg.stages.frames import LearnedFrames
from torchseg.stages.hmm import FrequentWords, HMMRefinement
from torchseg.stages.hmm.search import SeedSettings
from torchseg.stages.spelling import Spelling
from torchseg.stages.spelling.checking import CheckSettings
from torchseg.stages.supervision import Naming, Supervision


def rounds(*flags):
    return parse([*TINY, *flags]).recipe.stages()["rounds"]


class Longest(torchseg.Refinement):
    def fit(self, speech, previous):
        self.register_buffer("least", torch.tensor(np.quantile(previous.end - previous.start, 0.1)))

    def forward(self, speech, previous):
        return previous[previous.end - previous.start > float(self.least)]


# Every stage is in one of these two tables, with settings that make it quick.
PREPARATIONS = {
    "syllables": Syllables,
    "falls": lambda: Syllables(fall=1),
    "frames": lambda: LearnedFrames(rounds=1, steps=20),
    "predictability": Predictability,
    "boundaries": lambda: BoundaryLearning(rounds=1, steps=20),
    "undecided": lambda: BoundaryLearning(rounds=1, matching=0, steps=20, undecided=True),
    "edges": lambda: StretchEdges(min_pauses=1, steps=40),
    "supervision": lambda: Supervision(least_words=40, steps=20, hidden=16),
}
STAGES = {
    "rounds": lambda: rounds("--rounds=1"),
    "bigram": lambda: rounds("--embedder=Downsample", "--rounds=1", "--sampler=BigramSampler"),
    "hmm": lambda: HMMRefinement(cycles=1),
    "graph": GraphClustering,
    "frequent": lambda: FrequentWords(cycles=1, chains=2, attestation=0.1, seeds=SeedSettings(tokens=6)),
    "naming": Naming,
    "spelling": lambda: Spelling(rounds=1, steps=150, checking=CheckSettings(least_words=8, max_errors=9)),
    "own": Longest,
}


def saved(state):
    torch.save(state, buffer := io.BytesIO())
    return torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)


def context_for(stage, words):
    """With examples for the stages that exist only in a run with examples."""
    context = Context()
    if isinstance(stage, Supervision | Spelling | Naming):
        context.examples = Examples(words)
    return context


def test_no_stage_is_left_out_of_these_checks():
    shipped = {kind for kind in own_parts().values() if issubclass(kind, Stage)}
    assert {Supervision, FrequentWords} < shipped <= {type(make()) for make in (PREPARATIONS | STAGES).values()}


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_learns_reports_resumes_and_is_restored(name, small):
    numbered = replace(small.words, cluster=np.unique(small.words.cluster, return_inverse=True)[1])
    given, stage = Analysis(small.speech, numbered), STAGES[name]()
    learned = stage.learn(given, context := context_for(stage, small.words[::4])).segmentation
    assert list(context.results[-1].segmentation) == list(learned) != list(numbered) and context.steps > 0

    context.report_step = None  # all is checkpointed, so no step is made again
    resumed, restored = STAGES[name](), STAGES[name]()
    assert list(resumed.learn(given, context).segmentation) == list(learned)
    restored.restore(saved(stage.state_dict()))
    applied, *others = (list(own.transform(given).segmentation) for own in (stage, resumed, restored))
    assert others == [applied, applied]
    assert Scorer(learned)(torchseg.Segmentation.of(applied))["lexicon_f"] > 70


class Collapses(Eigenmap):
    """Gives noise in its second round, and notes what each round was built on."""

    built_on = []  # noqa: RUF012

    def fit(self, speech, lattice, previous):
        super().fit(speech, lattice, previous)
        self.built_on.append(previous)

    def embed_spans(self, frames, spans):
        vectors = super().embed_spans(frames, spans)
        return torch.randn_like(vectors) if len(self.built_on) == 2 else vectors


def test_a_collapsed_round_is_not_built_upon(small):
    context = Context()
    rounds("--embedder", f"{__name__}.Collapses", "--rounds=3").learn(Analysis(small.speech), context)
    assert [result.collapsed for result in context.results] == [False, True, False]
    assert Collapses.built_on[1] is Collapses.built_on[2]


def test_a_refinement_that_gives_up_passes_the_segmentation_on(small):
    given, context, stage = Analysis(small.speech, small.words), Context(), HMMRefinement(min_share=0.9, max_words=2)
    assert stage.learn(given, context) is given and not context.results
    assert not stage.replaces(stage) and stage.transform(given).segmentation is small.words


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (list, "must return a Segmentation, not list"),
        (lambda tokens: tokens[:0], "left no segments"),
        (lambda tokens: replace(tokens, end=tokens.start), "which is no part of 'synthetic"),
        (lambda tokens: replace(tokens, end=tokens.end + 60), "which is no part of 'synthetic"),
        (lambda tokens: replace(tokens, start=tokens.start * np.nan), "nan to"),
        (lambda tokens: replace(tokens, utterance=tokens.utterance + "?"), r"no part of '.*\?'"),
    ],
)
def test_a_faulty_refinement(spoil, message, small):
    class Faulty(torchseg.Refinement):
        def forward(self, speech, previous):
            return spoil(previous)

    with pytest.raises(torchseg.TorchsegError, match=f"Faulty.*{message}"):
        Faulty().learn(Analysis(small.speech, small.words), Context())


@pytest.mark.parametrize("make", PREPARATIONS.values(), ids=PREPARATIONS)
def test_a_preparation_learns_resumes_and_is_restored(make, small):
    def content(analysis):
        return analysis.speech.frames.tolist(), analysis.speech.evidence.tolist(), list(analysis.speech.stretches)

    given, stage = Analysis(Syllables(weight=2)(small.speech)), make()
    context, fresh = (context_for(stage, small.words) for _ in range(2))
    learned = stage.learn(given, context)
    assert content(learned) != content(given) and content(make().learn(given, fresh)) == content(learned)
    resumed, restored = make(), make()
    resumed.fit = None
    assert content(resumed.learn(given, context)) == content(learned)
    restored.restore(saved(stage.state_dict()))
    assert content(restored.transform(given)) == content(stage.transform(given))


class Interrupted(Context):
    """Counts the batches of training, and stops at one of them."""

    batches, last = 0, None

    def report_loss(self, *_):
        self.batches += 1
        if self.batches == self.last:
            raise KeyboardInterrupt


@pytest.mark.parametrize("kind", [LearnedFrames, BoundaryLearning])
def test_training_that_is_cut_short_loses_only_its_last_round(kind, small):
    given, whole, broken = Analysis(Syllables()(small.speech)), Interrupted(), Interrupted()
    expected = kind(rounds=3, steps=10).learn(given, whole).speech
    broken.last = 25
    with pytest.raises(KeyboardInterrupt):
        kind(rounds=3, steps=10).learn(given, broken)
    resumed = kind(rounds=3, steps=10).learn(given, broken).speech
    assert (whole.batches, broken.batches) == (30, 35) and broken.load("stage", "round") is None
    assert torch.equal(resumed.frames, expected.frames) and np.array_equal(resumed.evidence, expected.evidence)
    assert [result.histories for result in broken.results] == [result.histories for result in whole.results]
