from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import sentences_of
from torchseg.spans import Spans
from torchseg.stages.alignment import Aligner


@pytest.fixture(scope="module")
def sentences(demo):
    return sentences_of(demo.words)


def right(found, words):
    """The share of the words that are found with both edges within 60 ms."""
    own = found.by_utterance()
    near = (
        any(name == word and max(abs(start - a), abs(end - b)) < 0.06 for _, a, b, name in own.get(utterance, []))
        for utterance, start, end, word in words
    )
    return np.mean(list(near))


def test_it_finds_the_words_of_real_spellings(demo, sentences):
    found = Aligner()(demo.speech, sentences)
    assert not found.left_out and sorted(found.words.cluster) == sorted(demo.words.cluster)
    assert right(found.words, demo.words) > 0.85


def test_swapped_texts_are_left_out(demo, sentences):
    swapped, texts = np.arange(0, len(sentences), 10), sentences.cluster.copy()
    texts[swapped] = texts[np.roll(swapped, 1)]
    found = Aligner()(demo.speech, replace(sentences, cluster=texts))
    assert set(found.left_out) <= set(swapped) and len(found.left_out) > 0.7 * len(swapped)
    assert not set(found.words.utterance) & set(sentences.utterance[list(found.left_out)])


def test_texts_that_are_all_a_line_off_give_no_words(demo, sentences):
    found = Aligner()(demo.speech, replace(sentences, cluster=np.roll(sentences.cluster, 1)))
    assert not found.words and "most of the texts do not fit their audio" in found.left_out.values()


def test_unclear_speech_is_passed_over(demo, sentences):
    texts, words = sentences.cluster.copy(), []
    for row, own in list(enumerate(demo.words.by_utterance().values()))[::4]:
        if len(own) > 2:
            texts[row] = " ".join([own[0].cluster, "[unclear]", *(word.cluster for word in own[2:])])
            words += [own[0], *own[2:]]
    assert right(Aligner()(demo.speech, replace(sentences, cluster=texts)).words, words) > 0.75


def test_it_says_why_a_sentence_cannot_be_aligned(small):
    sentences = sentences_of(small.words)
    sentences.cluster[:2] = "(laughs) ...", "one " * 500
    longest = int((durations := sentences.end - sentences.start)[2:].argmax()) + 2
    stretches, silent = small.speech.stretches, small.speech.ids.index(sentences.utterance[14])
    speech = replace(small.speech, stretches=stretches[small.speech.utterance_at(stretches.start) != silent])
    reasons = Aligner(max_duration=durations[longest] - 0.02)(speech, sentences).left_out
    assert "no words" in reasons[0] and "too long for" in reasons[1] and "no speech" in reasons[14]
    assert "it lasts over" in reasons[longest]
    assert not Aligner()(replace(speech, stretches=Spans.adjacent(np.zeros(0, int))), sentences).words
