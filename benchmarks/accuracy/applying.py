"""Finished runs of `auto` on speech that they were not trained on: new speakers, and spoken queries."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

import torchseg
from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.columns import TITLES
from benchmarks.accuracy.corpora import files_by, is_word_at, speakers_of, words_of
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, auto
from benchmarks.copies import files_of, subset
from torchseg._support.table import markdown_table
from torchseg.corpus import Corpus
from torchseg.results.metrics import Scorer

SETUPS = {"libri": (WHISPER, "token_f"), "an4-digits": (NO_MODEL, "wer")}
QUERIES, MATCHES = 200, 10


def new_speakers(bench: Bench) -> str:
    """Every fourth speaker is left out of training."""
    rows = []
    for name, (model, measure) in SETUPS.items():
        speakers = speakers_of(corpus := bench.corpus(name))
        new = bench.copy(subset, corpus, files_by(corpus, speakers[3::4]))
        known = bench.copy(subset, corpus, files_by(corpus, set(speakers) - set(speakers[3::4])))
        part, whole = bench.train([auto(known, model), auto(corpus, model)])
        scores = map(Scorer(words_of(new)), [bench.segment(part.folder, new), whole.tokens()])
        rows.append([name, model, TITLES[measure], part.metrics[measure], *(own[measure] for own in scores)])
    header = ["Speakers in training", "The others, by `segment`", "The others, if in training"]
    return markdown_table(["Corpus", "Pretrained model", "Measure", *header], rows)


def search(bench: Bench) -> str:
    """The queries are words of every tenth utterance, which is left out of the run."""
    files = files_of(digits := bench.corpus("digits"))
    asked = bench.copy(subset, digits, files[::10])
    searched = bench.copy(subset, digits, sorted(set(files) - set(files[::10])))
    (result,) = bench.train([auto(searched)])
    model, truth, corpus = torchseg.load(result.folder), words_of(searched).by_utterance(), Corpus.find(asked / "audio")
    queries = words_of(asked)[np.random.default_rng(0).permutation(len(words_of(asked)))[:QUERIES]]
    utterances, rate, hits = corpus.by_id(), corpus.sample_rate, 0
    with TemporaryDirectory() as folder:
        for name, start, end, word in queries:
            soundfile.write(query := Path(folder, "query.wav"), utterances[name].read(start, end, rate).numpy(), rate)
            for match in model.search(query, MATCHES):
                hits += is_word_at(truth.get(match.utterance, []), word, (match.start + match.end) / 2)
    row = [digits.name, len(queries), 100 * hits / (MATCHES * len(queries))]
    return markdown_table(["Corpus", "Queries", f"Precision at {MATCHES}"], [row])
