"""The rounds as `auto` sets them up: prepared cuts, learned parts, and one embedder for all that follows."""

import numpy as np
import pytest
import torch

import torchseg
from tests.helpers import QUICK_AUTO, planted
from tests.stages.boundaries.test_boundaries import hinted
from tests.stages.test_stages import saved
from torchseg.corpus.annotations.examples import Examples
from torchseg.embedders import Downsample
from torchseg.results.metrics import Scorer
from torchseg.runner.settings.parsing import parse
from torchseg.stages.base import Analysis
from torchseg.stages.context import Context
from torchseg.stages.preparation import Preparation

SPEECH, WORDS = planted(600)
SPEECH = hinted(SPEECH, WORDS, noise=0.5)
SPEECH.evidence[:] = 3 * (SPEECH.evidence - np.sort(SPEECH.evidence)[-600])  # as many are positive as there are cuts


class Noise(torchseg.Embedder):
    def forward(self, segments, lengths):
        return torch.randn(len(segments), 16, generator=torch.Generator().manual_seed(int(lengths.sum())))


class Learned(torchseg.Embedder):
    """It starts as noise that has nothing to do with the speech."""

    def __init__(self):
        super().__init__()
        self.map = torch.nn.Parameter(torch.zeros(3 * 12, 16))

    def forward(self, segments, lengths):
        times = (lengths[:, None] * torch.tensor([0.15, 0.5, 0.85])).long()
        sound = segments[torch.arange(len(segments))[:, None], times].flatten(1) @ self.map
        return sound + 0.01 * Noise().forward(segments, lengths)


class Yielding(Downsample):
    def fit(self, speech, lattice, previous):
        yield 2.0
        super().fit(speech, lattice, previous)
        yield torch.tensor(1.0)


def stages(*flags):
    found = parse([*QUICK_AUTO, "--data.path=unused", *flags]).recipe.stages()
    return found["rounds"], found["refinement 1"]


def learned(*flags, context=None):
    analysis, context = Analysis(SPEECH), context or Context()
    for context.name, stage in zip(("rounds", "clustering"), stages(*flags), strict=True):
        analysis = stage.learn(analysis, context)
    return Scorer(WORDS)(analysis.segmentation)


def test_the_rounds_anneal_and_mend_the_prepared_cuts():
    whole, without = learned(context=(context := Context())), learned("--rounds=0")
    assert whole["token_f"] > without["token_f"] + 15 and whole["lexicon_f"] > without["lexicon_f"] + 15
    (history,) = context.results[0].histories
    assert history[0]["inverse_temperature"] < 1 < history[-1]["inverse_temperature"]
    assert history[-1]["tokens"] == pytest.approx(600, rel=0.05)


def test_an_embedder_that_returns_noise_ruins_the_clusters():
    assert learned(f"--embedder={__name__}.Noise")["lexicon_f"] < 10 < 50 < learned()["lexicon_f"]


def test_a_user_s_embedder_is_trained_and_decides_the_clusters(caplog):
    own = f"--embedder={__name__}.Learned", "--training.steps=40", "--training.learning_rate=0.02"
    assert learned(*own)["lexicon_f"] > 40 and "Nothing has trained" not in caplog.text
    assert learned(own[0], "--training=null")["lexicon_f"] < 10
    assert caplog.text.count("Nothing has trained or loaded the parameters of Learned") == 1


def test_a_fit_that_yields_is_run_and_its_losses_are_reported():
    losses, context = [], Context()
    context.report_loss = lambda stage, step, loss: losses.append((stage, loss))
    assert (
        learned(f"--embedder={__name__}.Yielding", "--boundaries=null", "--rounds=1", context=context)["token_f"] > 40
    )
    assert losses == [("round 1", 2), ("round 1", 1)]


def test_a_preparation_that_yields_is_refused():
    class Lazy(Preparation):
        def fit(self, speech, report):
            yield 1.0

    with pytest.raises(torchseg.TorchsegError, match=r"Lazy\.fit must not yield"):
        Lazy().learn(Analysis(SPEECH), Context())


@pytest.mark.parametrize("flags", [[], ["--lexicon=InfiniteGMM", "--lexicon.initial_clusters=50"]])
def test_the_rounds_resume_and_cut_new_speech_as_they_cut_their_own(flags):
    (stage, _), (resumed, _), (restored, _) = (stages(*flags) for _ in range(3))
    tokens = stage.learn(given := Analysis(SPEECH), context := Context()).segmentation
    context.report_step = None
    assert list(resumed.learn(given, context).segmentation) == list(tokens)
    restored.restore(saved(stage.state_dict()))
    applied = restored.transform(given).segmentation
    assert list(applied) == list(stage.transform(given).segmentation) and Scorer(tokens)(applied)["token_f"] > 80


def test_examples_stay_tokens():
    (context := Context()).examples = Examples(known := WORDS[::7])
    tokens = stages()[0].learn(Analysis(SPEECH), context).segmentation
    assert {token[:3] for token in known} <= {token[:3] for token in tokens}
