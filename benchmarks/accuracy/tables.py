"""Every accuracy table of the docs. To add one, list it here, and put its markers on its page."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from benchmarks.accuracy import (
    applying,
    choices,
    detection,
    dictionary,
    discovery,
    examples,
    later_stages,
    natural_speech,
    paper,
    posterior,
    presets,
    sentences,
    tens_of_words,
    true_segmentation,
    weights,
)
from benchmarks.accuracy.bench import Bench


class Table(NamedTuple):
    page: str  # below docs/
    measure: Callable[[Bench], str]  # gives Markdown
    corpora: Collection[str]
    programs: Collection[str] = ()


_RESULTS, _PAPER = "results.md", "reproduction.md"
_NATURAL, _SMALL = natural_speech.CORPORA, tens_of_words.CORPORA
TABLES = {
    "natural-speech": Table(_RESULTS, natural_speech.natural_speech, _NATURAL),
    "stages": Table(_RESULTS, natural_speech.stages, _NATURAL),
    "ablations": Table(_RESULTS, natural_speech.ablations, _NATURAL),
    "left-out": Table(_RESULTS, choices.left_out, _NATURAL),
    "whisper-sizes": Table(_RESULTS, choices.whisper_sizes, choices.FOREIGN),
    "approximations": Table(_RESULTS, choices.approximations, _NATURAL),
    "later-stages": Table(_RESULTS, later_stages.later_stages, _NATURAL),
    "boundary-probability": Table(_RESULTS, posterior.boundary_probability, posterior.CORPORA),
    "dictionary": Table(_RESULTS, dictionary.dictionary, _NATURAL),
    "suggestions": Table(_RESULTS, dictionary.suggestions, _NATURAL),
    "minutes-of-sentences": Table(_RESULTS, dictionary.minutes_of_sentences, dictionary.TRANSLATED),
    "single-speakers": Table(_RESULTS, later_stages.later_stages_with_examples, ["libri", "mboshi"]),
    "alignment": Table(_RESULTS, sentences.alignment, _NATURAL),
    "faulty-examples": Table(_RESULTS, examples.faulty_examples, _NATURAL),
    "tens-of-words": Table(_RESULTS, tens_of_words.tens_of_words, _SMALL),
    "one-example-each": Table(_RESULTS, examples.one_example_each, ["arabic"]),
    "harder-conditions": Table(_RESULTS, tens_of_words.harder_conditions, ["digits", "arabic"], programs=["sox"]),
    "new-speakers": Table(_RESULTS, applying.new_speakers, list(applying.SETUPS)),
    "search": Table(_RESULTS, applying.search, ["digits"]),
    "finding-speech": Table(_RESULTS, detection.finding_speech, list(detection.CLEAN_FILES)),
    "confidence": Table(_RESULTS, weights.confidence, _NATURAL),
    "distinctness": Table(_RESULTS, weights.distinctness, _SMALL),
    "other-presets": Table(_RESULTS, presets.other_presets, list(presets.OTHER_PRESETS.values())),
    "paper-presets": Table(_PAPER, paper.paper_presets, ["digits"]),
    "departures": Table(_PAPER, paper.departures, ["digits"]),
    "true-segmentation": Table(_PAPER, true_segmentation.true_segmentation, ["digits"]),
    "term-discovery": Table(_PAPER, discovery.term_discovery, ["digits"]),
    "paper-experiments": Table("reproduction/results.md", paper.paper_experiments, ["digits"]),
}
