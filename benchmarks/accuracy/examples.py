"""`auto` with some of the true words as examples."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy import natural_speech
from benchmarks.accuracy.bench import Bench, Result, Run
from benchmarks.accuracy.columns import DICTIONARY, TITLES, cells, dictionary_cell, titles
from benchmarks.accuracy.corpora import is_word_at, seconds_of, speakers_of, words_of
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, WITHOUT_HMMS, auto
from benchmarks.accuracy.provenance import digest
from torchseg import Segmentation
from torchseg._support.edits import edit_distances
from torchseg._support.table import markdown_table
from torchseg.corpus.annotations.alignments import read_transcripts
from torchseg.results.export import export
from torchseg.results.metrics import Scorer

SETUPS = [("libri", WHISPER), ("mboshi", WHISPER), ("mboshi", NO_MODEL)]
MINUTES = 0, 2, 5, 10, 30
_COLUMNS = list(map(", ".join, SETUPS))


def words_in(corpus: Path, utterances: list[str]) -> Segmentation:
    return words_of(corpus).without(set(seconds_of(corpus)) - set(utterances))


def every_25th(corpus: Path) -> Segmentation:
    return words_in(corpus, list(seconds_of(corpus))[::25])


def some_minutes(corpus: Path, minutes: float) -> list[str]:
    """Of whole utterances, in one random order, so that a larger set holds the smaller."""
    names, seconds = zip(*seconds_of(corpus).items(), strict=True)
    order = np.random.default_rng(0).permutation(len(names))
    return [names[row] for row in order[np.cumsum(np.array(seconds)[order]) <= 60 * minutes]]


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
    return replace(plain, flags=plain.flags + flags, after=plain)


def plain_runs(bench: Bench) -> list[Run]:
    return [auto(bench.corpus(corpus), model) for corpus, model in SETUPS]


def with_examples(bench: Bench) -> str:
    measures, rows = ("boundary_f", *DICTIONARY), []
    plain = [auto(bench.corpus(corpus), model) for corpus, model in natural_speech.SETUPS]
    runs = [supervised(bench, run, every_25th(run.corpus)) for run in plain]
    for setup, run, result in zip(natural_speech.SETUPS, runs, bench.train(runs), strict=True):
        count = result.metrics["examples"]["tokens"]
        rows.append([*setup, count, *cells(result.metrics, measures), *naming(result, run.corpus)])
    header = ["Corpus", "Pretrained model", "Examples", *titles(measures), "Tokens named (%)", "Of those, rightly (%)"]
    return markdown_table(header, rows)


def naming(result: Result, corpus: Path) -> tuple[int, int]:
    """In percent, of the other utterances: the tokens with a name, and of those the ones whose middle is that word."""
    with TemporaryDirectory() as folder:
        export(result.folder, "csv", Path(folder))
        tokens = Segmentation.read(Path(folder, "segments.csv")).without(set(every_25th(corpus).utterance))
    words, named = words_of(corpus).by_utterance(), [token for token in tokens if not str(token.cluster).isdecimal()]
    right = sum(is_word_at(words.get(utterance, []), name, (start + end) / 2) for utterance, start, end, name in named)
    return round(100 * len(named) / len(tokens)), round(100 * right / max(len(named), 1))


def minutes_of_examples(bench: Bench) -> str:
    """All are scored outside the largest set of examples. Also draws docs/examples.png."""
    runs = [
        supervised(bench, plain, words_in(plain.corpus, some_minutes(plain.corpus, minutes)), WITHOUT_HMMS)
        for plain in plain_runs(bench)
        for minutes in MINUTES
    ]
    scores = [
        Scorer(words_of(run.corpus).without(set(some_minutes(run.corpus, max(MINUTES)))))(result.tokens())
        for run, result in zip(runs, bench.train(runs), strict=True)
    ]
    curves = [scores[first : first + len(MINUTES)] for first in range(0, len(scores), len(MINUTES))]
    plotted(curves).savefig(bench.docs / "examples.png", dpi=110)
    rows = [[minutes, *map(dictionary_cell, own)] for minutes, *own in zip(MINUTES, *curves, strict=True)]
    figure = "![Token F, lexicon F and entries against minutes of examples](examples.png)"
    return f"{figure}\n\n{markdown_table(['Minutes', *_COLUMNS], rows)}"


def plotted(curves: list[list[dict[str, float]]]) -> Figure:
    """From each setup's scores for each number of minutes."""
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    for axes, measure in zip(figure.subplots(1, len(DICTIONARY)), DICTIONARY, strict=True):
        for name, curve in zip(_COLUMNS, curves, strict=True):
            label = name.replace(NO_MODEL, "no pretrained model")
            axes.plot(MINUTES, [scores[measure] for scores in curve], "o-", label=label)
        axes.set(title=TITLES[measure], xlabel="minutes of audio with examples", xticks=MINUTES, ylim=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(SETUPS), frameon=False)
    return figure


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
