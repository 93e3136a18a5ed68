"""Which translated sentence each span lies in, and which words those translations hold."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from torchseg.corpus.annotations.translations import words_of_translation
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans


class Translated(NamedTuple):
    sentences: np.ndarray  # (span,) outside the translated sentences, each stretch counts as one
    words: csr_array  # (sentence, word) with 1 where it occurs
    size: int  # the sentences that have a translation, which come first

    @classmethod
    def of(cls, speech: Speech, spans: Spans, translations: Segmentation, common_share: float) -> "Translated":
        """A word in more than `common_share` of the translations says little about any, and is left out."""
        known, numbers = set(speech.ids), dict[str, int]()
        translations = translations[np.array([name in known for name in translations.utterance], bool)]
        sentences, middles, count = np.full(len(speech.frames), -1), (spans.start + spans.end) // 2, len(translations)
        for number, (start, end) in enumerate(speech.spans(translations)):
            sentences[start:end] = number
        texts = map(words_of_translation, translations.cluster)
        rows = [{numbers.setdefault(word, len(numbers)) for word in own} for own in texts]
        words = incidence(rows + [set[int]()] * (len(speech.stretches) + 1), len(numbers))
        kept = np.flatnonzero((words.sum(0) > 1) & (words.sum(0) <= common_share * count))
        others = count + np.searchsorted(speech.stretches.start, middles, "right")
        return cls(np.where(sentences[middles] < 0, others, sentences[middles]), words[:, kept], count)


def incidence(sentences: Iterable[set[int]], count: int) -> csr_array:
    """(sentence, item) with 1 where it occurs."""
    rows = [sorted(own) for own in sentences]
    columns = np.array([column for own in rows for column in own], np.int64)
    return csr_array((np.ones(len(columns)), columns, np.cumsum([0, *map(len, rows)])), (len(rows), count))
