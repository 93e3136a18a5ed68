import io
from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.helpers import planted, speech_of
from torchseg import Segmentation, TorchsegError
from torchseg.corpus.annotations.examples import Examples
from torchseg.results.metrics import Scorer
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries.paths import with_evidence
from torchseg.stages.context import Context
from torchseg.stages.hmm import FrequentWords, frequent
from torchseg.stages.hmm.checking import CheckSettings
from torchseg.stages.hmm.consensus import agreements
from torchseg.stages.hmm.loop import BACKGROUND, SILENCE, Background, Decoding, WordLoop
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.search import SeedSettings


def alone(tokens):
    """Each token in a cluster of its own."""
    return replace(tokens, cluster=np.arange(len(tokens)))


def halved(speech, words):
    spans = speech.spans(words)
    edges = np.sort(np.r_[spans.start, (spans.start + spans.end) // 2, spans.end[-1]])
    return speech.segmentation(Spans(edges[:-1], edges[1:]), np.arange(2 * len(words)))


def learned(stage, speech, previous):
    return stage.learn(Analysis(speech, previous), Context()).segmentation


def test_pieces_in_clusters_of_their_own_become_words_which_are_saved():
    speech, words = planted(800, types=4)
    previous, stage, restored = halved(speech, words), FrequentWords(), FrequentWords()
    assert Scorer(words)(learned(stage, speech, previous))["wer"] < 5
    torch.save(stage.state_dict(), buffer := io.BytesIO())
    restored.restore(torch.load(io.BytesIO(buffer.getvalue()), weights_only=True))
    applied = restored(speech, previous)
    assert list(applied) == list(stage(speech, previous)) and Scorer(words)(applied)["wer"] < 5


def test_the_voices_of_a_word_become_one_cluster(demo):
    scores = Scorer(demo.words)(learned(FrequentWords(), demo.speech, alone(demo.words)))
    assert scores["wer"] < 5


def test_speech_without_frequent_words_keeps_its_tokens():
    speech, words = planted(800, types=2000)
    assert list(learned(stage := FrequentWords(), speech, words)) == list(words)
    assert stage(speech, words) is words


def test_the_search_is_not_begun_if_the_seeds_lose_to_the_background_model():
    speech, words = planted(800, types=2000)
    assert len(list(FrequentWords().fit(speech, words))) == 2
    assert len(list(FrequentWords(cycles=2, seeds=SeedSettings(promise=0)).fit(speech, words))) == 4


def test_new_speech_keeps_the_earlier_tokens_where_no_word_fits():
    speech, words = planted(800, types=4)
    learned(stage := FrequentWords(), speech, alone(words))
    sounds = speech.frames[np.random.default_rng(0).integers(len(speech.frames), size=100)]
    strange = speech_of([300], frame_rate=50.0, frames=sounds.repeat_interleave(3, 0))
    previous = strange.segmentation(Spans.adjacent(np.full(20, 15)), np.arange(20))
    found = stage(strange, previous)
    assert np.average(found.cluster >= stage.max_words, weights=found.end - found.start) > 0.7


def test_models_trained_on_a_part_decode_the_whole():
    speech, words = planted(1200, types=4)
    assert Scorer(words)(learned(FrequentWords(minutes=2), speech, alone(words)))["wer"] < 5


def test_too_few_tokens_are_passed_on_and_named_ones_refused():
    speech, words = planted(50)
    assert list(learned(FrequentWords(), speech, words)) == list(words)
    with pytest.raises(TorchsegError, match="numbers its clusters"):
        learned(FrequentWords(), speech, Segmentation.of((*place, "word") for *place, _ in words))


def test_chains_agree_whatever_their_numbering_and_silences():
    def decoding(*labels):
        return Decoding(Spans.adjacent(np.full(len(labels), 10)), np.array(labels), np.zeros(0), np.zeros(0))

    sound, renamed = decoding(0, 0, 1, BACKGROUND, SILENCE), decoding(1, 1, 0, BACKGROUND, 0)
    split, merged = decoding(0, 2, 1, BACKGROUND, SILENCE), decoding(0, 0, 0, 0, SILENCE)
    assert agreements([sound, renamed]).tolist() == [1, 1]
    assert agreements([split, sound, merged]).tolist() == [(0.75 + 0.25) / 2, (0.75 + 0.5) / 2, (0.25 + 0.5) / 2]


def test_a_chain_that_goes_astray_is_outvoted(monkeypatch):
    speech, words = planted(800, types=4)
    coarse, calls = frequent.seed_clusters, []

    def seeds(*arguments):
        calls.append(labels := coarse(*arguments))
        return np.where(words.cluster == 3, 0, words.cluster) if len(calls) == 1 else labels

    monkeypatch.setattr(frequent, "seed_clusters", seeds)
    monkeypatch.setattr("torchseg.stages.hmm.variants.VariantMoves.split", lambda _, words: words)
    assert Scorer(words)(learned(FrequentWords(chains=1), speech, alone(words)))["wer"] > 15
    calls.clear()
    assert Scorer(words)(learned(FrequentWords(), speech, alone(words)))["wer"] < 5


def test_the_background_state_takes_what_it_fits_better_than_it_costs():
    word = np.float32([[3, 0], [0, 3]])
    loop = WordLoop(4, means=word[None, None], sizes=np.array([2]), entry=np.zeros(2), silence=np.zeros((1, 2), "f"))
    frames, folds = np.concatenate([word, np.zeros((3, 2), "f"), word]), Folds(*np.zeros((2, 7), int))

    def labels(entry):
        return set(loop(frames, folds, Spans.adjacent(np.array([7])), Background(np.ones(7, "f"), entry)).labels)

    assert labels(-2.9) == {0, BACKGROUND} and labels(-3.1) == {0, SILENCE}


def test_no_model_is_kept_of_what_the_examples_show_to_be_syllables():
    speech, syllables = planted(1200, types=4)
    spans = speech.spans(syllables)
    words = speech.segmentation(Spans(spans.start[::2], spans.end[1::2]), np.arange(600))
    (context := Context()).examples = Examples(words[::10])
    given = Analysis(with_evidence(speech, spans.start, np.zeros(1200)), words)
    assert len(FrequentWords(chains=1).learn(given, Context()).segmentation) > 1000
    assert list(FrequentWords(chains=1).learn(given, context).segmentation) == list(words)


def test_syllables_that_predict_each_other_do_not_replace_the_words():
    """Sixty words of three syllables, out of twelve. Each word colours its syllables a little."""
    random = np.random.default_rng(0)
    sounds, spellings = random.standard_normal((12, 3, 12)), random.integers(12, size=(60, 3))
    colours = 0.2 * random.standard_normal((60, 1, 12))
    syllables = spellings[labels := random.integers(60, size=900)].ravel()
    frames = np.repeat(sounds[syllables] + colours[labels.repeat(3)], 3, axis=1).reshape(-1, 12)
    frames = torch.tensor(frames + 0.3 * random.standard_normal(frames.shape), dtype=torch.float32)
    speech = speech_of([4 * 27] * 225, frame_rate=50.0, frames=frames)
    speech = with_evidence(speech, np.arange(0, len(frames), 9), random.random(len(syllables)))
    words = speech.segmentation(Spans.adjacent(np.full(900, 27)), labels)
    settings = {"max_words": 12, "cycles": 1, "chains": 1, "seeds": SeedSettings(duration=0.18)}
    assert len(learned(FrequentWords(**settings, checks=CheckSettings(tolerance=1000)), speech, words)) > 2000
    assert list(learned(FrequentWords(**settings), speech, words)) == list(words)
