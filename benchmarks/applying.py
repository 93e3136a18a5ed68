"""Finished `small-vocab` runs on speech that they never saw: new speakers of an4-digits, and queries from digits."""

import time

import numpy as np
import soundfile
from common import arguments, show, train_all, words_of
from copies import files_of, subset

import torchseg
from torchseg.corpus import Corpus
from torchseg.results.metrics import Scorer

QUERIES = 200


def main() -> None:
    options = arguments(__doc__, "corpora", "out").parse_args()
    an4, digits, out = options.corpora / "an4-digits", options.corpora / "digits", options.out
    newcomers = set(sorted((an4 / "audio").iterdir())[2::5])
    known = subset(an4, [path for path in files_of(an4) if path.parent not in newcomers], out / "known")
    new = subset(an4, [path for path in files_of(an4) if path.parent in newcomers], out / "new")
    asked = subset(digits, files_of(digits)[::10], out / "asked")
    searched = subset(digits, set(files_of(digits)) - set(files_of(digits)[::10]), out / "searched")
    runs = train_all({"run-known": ("small-vocab", known, {}), "run-searched": ("small-vocab", searched, {})}, out)
    applied = Scorer(words_of(new))(torchseg.load(out / "run-known").segment(new / "audio"))

    model, truth, queries = torchseg.load(out / "run-searched"), words_of(searched).by_utterance(), words_of(asked)
    utterances, hits, seconds = Corpus.find(asked / "audio").by_id(), [], []
    for name, start, end, word in queries[np.random.default_rng(0).permutation(len(queries))[:QUERIES]]:
        soundfile.write(out / "query.wav", utterances[name].read(start, end, 8000).numpy(), 8000)
        began = time.perf_counter()
        matches = model.search(out / "query.wav")
        seconds.append(time.perf_counter() - began)
        hits += [
            any(w.cluster == word and w.start <= (m.start + m.end) / 2 < w.end for w in truth[m.utterance])
            for m in matches
        ]
    results = {"training_wer": runs["run-known"]["wer"], "new_speakers_wer": applied["wer"]}
    results |= {"precision_at_10": 100 * sum(hits) / (10 * len(seconds)), "slowest_query_once_loaded": max(seconds[1:])}
    show(results, options.json)


if __name__ == "__main__":
    main()
