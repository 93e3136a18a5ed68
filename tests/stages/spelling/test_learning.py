"""The stage, on made-up speech in which each letter has a sound."""

import logging
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from tests.helpers import speech_of
from tests.stages.test_stages import saved
from torchseg.corpus.annotations.examples import Examples
from torchseg.results.metrics import Scorer
from torchseg.results.suggestions import suggest
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.context import Context
from torchseg.stages.spelling import Spelling
from torchseg.stages.spelling.checking import CheckSettings
from torchseg.stages.spelling.network import LetterSettings

LETTERS, KNOWN = "aeiouktmnsł", 200


def quick(**settings):
    return Spelling(steps=200, network=LetterSettings(hidden=32), checking=CheckSettings(least_words=30), **settings)


@pytest.fixture(scope="module")
def language():
    """The examples lack a third of the words, and the earlier cuts join or split some of the other tokens."""
    random = np.random.default_rng(0)
    sounds, types = random.standard_normal((len(LETTERS), 12)), [random.permutation(11)[: 3 + n % 3] for n in range(90)]
    labels = np.r_[random.integers(60, size=KNOWN), random.integers(90, size=500)]
    spoken = [np.repeat(sounds[types[label]], 3, axis=0) for label in labels]
    frames, spans = np.concatenate(spoken), Spans.adjacent(np.array(list(map(len, spoken))))
    frames = torch.tensor(frames + 0.4 * random.standard_normal(frames.shape), dtype=torch.float32)
    speech = speech_of(spans.lengths.reshape(-1, 10).sum(1).tolist(), frame_rate=50.0, frames=frames)
    speech = replace(speech, evidence=np.where(np.arange(len(frames)) % 3, -np.inf, 0).astype(np.float32))
    written = np.array(["".join(LETTERS[letter] for letter in own) for own in types], object)
    cuts = np.r_[spans.start, len(frames)]
    cuts[KNOWN + 5 : -1 : 10] += 3
    earlier = speech.segmentation(Spans(cuts[:-1], cuts[1:]), np.zeros(len(labels), np.int64))
    return SimpleNamespace(given=Analysis(speech, earlier), words=speech.segmentation(spans, written[labels]))


def context_of(words, word_list=()):
    context = Context()
    context.examples, context.word_list = Examples(words[:KNOWN]), list(word_list)
    return context


@pytest.fixture(scope="module")
def learned(language):
    stage, graph, context = quick(), GraphClustering(), context_of(language.words)
    spelled = stage.learn(language.given, context)
    context.name = "graph"
    return SimpleNamespace(stage=stage, graph=graph, spelled=spelled, clustered=graph.learn(spelled, context))


def test_new_words_are_spelled_and_wrong_cuts_mended(language, learned):
    score, tokens = Scorer(language.words[KNOWN:]), learned.clustered.segmentation
    assert score(language.given.segmentation)["token_f"] < 81 and score(tokens)["token_f"] > 90
    suggestions, known = suggest(learned.clustered.spellings, tokens.cluster, {}), set(language.words.cluster[:KNOWN])
    new = [(suggestions[cluster], word) for cluster, word in score.entries(tokens).items() if word not in known]
    assert len(new) > 20 and np.mean([own.spelling == word for own, word in new]) > 0.7
    least, tenth, most = np.percentile([own.spelling_confidence for own, _ in new], [0, 10, 100])
    assert least > 0 and tenth > 0.5 and most <= 1


def test_restored_stages_spell_and_cluster_new_speech(language, learned):
    stage, graph = quick(), GraphClustering()
    stage.restore(saved(learned.stage.state_dict()))
    graph.restore(saved(learned.graph.state_dict()))
    applied = graph.transform(stage.transform(language.given)).segmentation
    assert Scorer(learned.clustered.segmentation)(applied)["lexicon_f"] > 90


def test_the_word_list_decides_between_spellings_that_sound_alike(language, caplog):
    """Half of the examples write "k" as "q"."""
    names = language.words.cluster.copy()
    names[::2] = [name.replace("k", "q") for name in names[::2]]
    new = sorted(word for word in set(language.words.cluster) - set(language.words.cluster[:KNOWN]) if "k" in word)

    def share_with(letter, word_list):
        context = context_of(replace(language.words, cluster=names), word_list)
        spelled = quick(rounds=1, listed_count=5).learn(language.given, context)
        found = {spelled.spellings.words[word] for word in spelled.segmentation.cluster}
        return np.mean([word.replace("k", letter) in found for word in new])

    with caplog.at_level(logging.INFO, "torchseg"):
        assert share_with("k", [*new, "zebra"]) > 0.85 and share_with("q", [w.replace("k", "q") for w in new]) > 0.85
    assert "1 word of the word list" in caplog.text and "zebra" in caplog.text


def test_names_that_do_not_spell_the_sounds_give_no_spellings(language, caplog):
    types, numbers = np.unique(language.words.cluster, return_inverse=True)
    glosses = replace(language.words, cluster=np.random.default_rng(0).permutation(types)[numbers])
    after = (stage := quick()).learn(language.given, context_of(glosses))
    assert after.segmentation is language.given.segmentation and not after.spellings
    assert stage.transform(language.given) is language.given and "too many to suggest spellings" in caplog.text


def test_a_few_words_train_nothing(language):
    context = context_of(language.words[:20])
    context.report_loss = None
    assert quick().learn(language.given, context).spellings is None
