"""Term discovery on the frames of the paper's model: how many of its pairs are the same words."""

import numpy as np

from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.corpora import words_of
from benchmarks.accuracy.paper import quick_run
from benchmarks.pairs import same_word_sequences
from torchseg._support.table import markdown_table
from torchseg.runner.applying import FinishedRun
from torchseg.sampler.discovery import TermDiscovery


def term_discovery(bench: Bench) -> str:
    (result,) = bench.train([quick_run(digits := bench.corpus("digits"))])
    speech, words = FinishedRun(result.folder, trust=False).speech, words_of(digits)
    pairs, spans = TermDiscovery().pairs(speech), speech.spans(words)
    right = same_word_sequences(pairs.first, pairs.second, spans, words.cluster)
    across_speakers = speech.speaker_at(pairs.first.start) != speech.speaker_at(pairs.second.start)
    covered = np.isin(spans.rows(), (pairs.first + pairs.second).rows())
    row = [len(pairs.cost), *(100 * share.mean() for share in (right, across_speakers, covered))]
    return markdown_table(["Pairs", "Right (%)", "Across speakers (%)", "Words' time covered (%)"], [row])
