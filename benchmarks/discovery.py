"""Term discovery on a corpus and on a quarter of it: how many pairs are the same words, and how the time grows."""

from dataclasses import replace

import numpy as np
from common import arguments, best_time, extracted, show
from pairs import same_word_sequences

from torchseg.sampler.discovery import TermDiscovery


def main() -> None:
    options = arguments(__doc__, "corpus").parse_args()
    _, speech, words = extracted("paper", options.corpus)
    discovery, spans = TermDiscovery(), speech.spans(words)
    pairs, quarter = discovery.pairs(speech), replace(speech, stretches=speech.stretches[::4])
    seconds = best_time(lambda: discovery.pairs(speech), 1)
    results = {
        "pairs": len(pairs.cost),
        "precision": 100 * same_word_sequences(pairs.first, pairs.second, spans, words.cluster).mean(),
        "across_speakers": 100 * np.mean(speech.speaker_at(pairs.first.start) != speech.speaker_at(pairs.second.start)),
        "coverage": 100 * np.isin(spans.rows(), (pairs.first + pairs.second).rows()).mean(),
        "seconds": seconds,
        "time_ratio_for_4_times_the_speech": seconds / best_time(lambda: discovery.pairs(quarter), 1),
    }
    show(results, options.json)


if __name__ == "__main__":
    main()
