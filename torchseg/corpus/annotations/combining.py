"""Examples from several sources, which may cover the same speech."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg._support.text import counted, some_of
from torchseg.corpus.annotations.examples import SLIGHT_OVERLAP, Examples, matching_tokens, read_examples
from torchseg.corpus.utterance import Utterance
from torchseg.segmentation import Segment, Segmentation

log = logging.getLogger(__name__)


def read_all_examples(paths: Sequence[str | Path], tier: str | None, utterances: list[Utterance]) -> Examples:
    """Where two files cover the same speech, the later one holds."""
    found = read_examples(paths[0], tier, utterances)
    for path in paths[1:]:
        found = overlaid(found, read_examples(path, tier, utterances), path)
    return found


def with_aligned(examples: Examples, words: Segmentation) -> Examples:
    """Put aligned words in the place of the sentences. The user's own times and marks hold against them."""
    kept, dropped = list[Segment](), set[Segment]()
    for word in sorted(words):
        if kept and (last := kept[-1]).utterance == word.utterance and word.start < last.end:
            dropped |= {last, word}
            kept[-1] = max(last, word, key=lambda own: own.end)
        else:
            kept.append(word)
    if dropped:
        message = "Left out %s where sentences overlap, such as in '%s' at %.1f s"
        log.warning(message, counted(len(dropped), "aligned word"), *min(dropped)[:2])
    aligned = Examples(Segmentation.of(word for word in kept if word not in dropped))
    return overlaid(aligned, replace(examples, sentences=Segmentation.of([])), "The words that were given with times")


def overlaid(earlier: Examples, later: Examples, source: object) -> Examples:
    """All of the later examples, and those of the earlier ones that they neither repeat nor contradict."""
    words = _beside(earlier.words[~_among(earlier.words, later.wrong)], later.words)
    sentences = earlier.sentences[matching_tokens(earlier.sentences, later.sentences) < 0]
    wrong = earlier.wrong[~_among(earlier.wrong, later.words)]
    changed = len(earlier.words) - len(words) - _among(earlier.words, later.words).sum()
    changed += len(earlier.sentences) - len(sentences) - _among(earlier.sentences, later.sentences).sum()
    if changed > 0:
        log.warning("%s replaced %s of the same speech", source, counted(int(changed), "other example"))
    parts = (words, later.words), (wrong, later.wrong), (sentences, later.sentences)
    found = Examples(*(Segmentation.of(sorted({*first, *second})) for first, second in parts))
    return _with_glosses(found, earlier, later, source)


def _with_glosses(found: Examples, earlier: Examples, later: Examples, source: object) -> Examples:
    """A name keeps its earlier gloss, unless it gets another or has no example left."""
    names = {*found.words.cluster, *found.wrong.cluster}
    glosses = {name: gloss for name, gloss in {**earlier.glosses, **later.glosses}.items() if name in names}
    if lost := [f"{name} '{gloss}'" for name, gloss in earlier.glosses.items() if glosses.get(name) != gloss]:
        log.warning("%s replaced these glossed words, or their glosses: %s", source, some_of(lost))
    unnamed = Segmentation.of(sorted({*earlier.unnamed, *later.unnamed}))
    return replace(found, glosses=glosses, unnamed=unnamed)


def _among(tokens: Segmentation, others: Segmentation) -> np.ndarray:
    """Whether each token is one of the others, with the same name."""
    rows = matching_tokens(tokens, others)
    return np.array(
        [row >= 0 and others.cluster[row] == name for row, name in zip(rows, tokens.cluster, strict=True)], bool
    )


def _beside(words: Segmentation, others: Segmentation) -> Segmentation:
    """The words that overlap the others only slightly, trimmed so that they do not."""
    kept, taken = [], others.by_utterance()
    for word in words:
        start, end = word.start, word.end
        for other in taken.get(word.utterance, []):
            if other.start < end and start < other.end:
                start, end = (other.end, end) if other.start + other.end < start + end else (start, other.start)
        if (
            max(start - word.start, word.end - end) <= SLIGHT_OVERLAP + 1e-6
            and 2 * (end - start) > word.end - word.start
        ):
            kept.append(word._replace(start=start, end=end))
    return Segmentation.of(kept)
