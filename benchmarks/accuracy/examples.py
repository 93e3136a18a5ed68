"""`auto` with some of the true words as examples."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import dictionary_cell
from benchmarks.accuracy.corpora import seconds_of, speakers_of, words_of
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, WITHOUT_HMMS, auto
from benchmarks.accuracy.provenance import digest
from torchseg import Segmentation
from torchseg._support.edits import edit_distances
from torchseg._support.table import markdown_table
from torchseg.corpus.annotations.alignments import read_transcripts
from torchseg.results.export import export

SETUPS = [("libri", WHISPER), ("mboshi", WHISPER), ("mboshi", NO_MODEL)]
_COLUMNS = list(map(", ".join, SETUPS))


def words_in(corpus: Path, utterances: list[str]) -> Segmentation:
    return words_of(corpus).without(set(seconds_of(corpus)) - set(utterances))


def every_25th(corpus: Path) -> Segmentation:
    return words_in(corpus, list(seconds_of(corpus))[::25])


def spoiled(words: Segmentation, all_edges: bool) -> Segmentation:
    """A tenth get the name of another of the examples. Their edges, or all, are 30 ms early or late."""
    random, names = np.random.default_rng(0), words.cluster.copy()
    for row in (tenth := random.choice(len(words), len(words) // 10, replace=False)):
        names[row] = random.choice(words.cluster[words.cluster != names[row]])
    rows, slipped = [], (words if all_edges else words[tenth]).by_utterance()
    for own in replace(words, cluster=names).by_utterance().values():
        times = np.unique([word[1:3] for word in own])
        slips = np.isin(times, [word[1:3] for word in slipped.get(own[0].utterance, [])])
        moved = dict(zip(times, np.sort(times + slips * random.choice([-0.03, 0.03], len(times))).clip(0), strict=True))
        rows += [word._replace(start=moved[word.start], end=moved[word.end]) for word in own]
    return Segmentation.of(word for word in rows if word.end - word.start > 0.005)


def supervised(bench: Bench, plain: Run, examples: Segmentation, *flags: str) -> Run:
    """The run with examples, which reuses what the one without them has cached."""
    if len(examples):
        examples.write(file := bench.out / "examples" / f"{digest(list(examples))}.tsv")
        flags += (f"--data.examples={file}",)
    return plain.with_flags(*flags)


def plain_runs(bench: Bench) -> list[Run]:
    return [auto(bench.corpus(corpus), model) for corpus, model in SETUPS]


def faulty_examples(bench: Bench) -> str:
    faults = {
        "a tenth are misnamed, and their edges are 30 ms early or late": False,
        "a tenth are misnamed, and every edge is 30 ms early or late": True,
    }
    results = bench.train(
        supervised(bench, plain, spoiled(every_25th(plain.corpus), all_edges), WITHOUT_HMMS)
        for plain in plain_runs(bench)
        for all_edges in faults.values()
    )
    scores = [dictionary_cell(result.metrics) for result in results]
    rows = [[fault, *scores[first :: len(faults)]] for first, fault in enumerate(faults)]
    return markdown_table(["Faults", *_COLUMNS], rows)


def one_example_each(bench: Bench) -> str:
    """The first token of each word of the first speaker. The exported text is compared as it stands."""
    words = words_of(arabic := bench.corpus("arabic"))
    speaker = speakers_of(arabic)[0]
    own = words_in(arabic, [name for name in seconds_of(arabic) if name.startswith(f"{speaker}/")])
    examples = own[np.sort(np.unique(own.cluster, return_index=True)[1])]
    (result,) = bench.train([supervised(bench, auto(arabic), examples)])
    with TemporaryDirectory() as folder:
        export(result.folder, "text", Path(folder))
        found = read_transcripts(Path(folder, "transcription.txt"))
    others, numbers = words.without(set(examples.utterance)), {word: n for n, word in enumerate(set(words.cluster))}
    true = {name: [word.cluster for word in spoken] for name, spoken in others.by_utterance().items()}

    def numbered(texts: dict[str, list]) -> tuple[np.ndarray, np.ndarray]:
        """All words in one array, and where each utterance begins in it."""
        flat = [numbers.get(word, -1) for name in true for word in texts[name]]
        return np.array(flat, np.int64), np.cumsum([0, *(len(texts[name]) for name in true)])

    wer = 100 * edit_distances(*numbered(found), *numbered(true)) / len(others)
    return markdown_table(["Corpus", "Examples", "WER of the names"], [[arabic.name, len(examples), wer]])
