"""Learning from examples, for docs/results.md. CORPORA holds libri, mboshi and arabic. Each run takes a core."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Table, folder_of, show_chosen_table, train, words_of
from matplotlib.figure import Figure
from natural_speech import FEATURES, MEASURES

from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_transcripts
from torchseg.results.export import export
from torchseg.results.metrics import Scorer
from torchseg.results.metrics.kernels import edit_distances

SETUPS = [("libri", "Whisper base"), ("mboshi", "Whisper base"), ("mboshi", "none")]
MINUTES = 0, 2, 5, 10, 30
WITHOUT_HMMS = '--refinement=[{"class_path": "GraphClustering"}]'


class Job(NamedTuple):
    name: str
    corpus: Path
    features: str
    examples: Segmentation
    flags: tuple[str, ...] = ()


@cache
def reference(corpus: Path) -> tuple[Segmentation, dict[str, float]]:
    """The true words, and each utterance's seconds."""
    return words_of(corpus), {own.id: own.duration for own in Corpus.find(corpus / "audio").utterances}


def words_in(corpus: Path, utterances: list[str]) -> Segmentation:
    words, chosen = reference(corpus)[0], set(utterances)
    return words[np.array([name in chosen for name in words.utterance])]


def every_25th(corpus: Path) -> Segmentation:
    return words_in(corpus, list(reference(corpus)[1])[::25])


def some_minutes(corpus: Path, minutes: float) -> list[str]:
    """Of whole utterances, in one random order, so that a larger set holds the smaller."""
    names, seconds = zip(*reference(corpus)[1].items(), strict=True)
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


def trained(jobs: list[Job], out: Path) -> list[dict[str, Any]]:
    """The metrics; "run" is each one's folder."""

    def one(job: Job) -> dict[str, Any]:
        folder, flags = folder_of((job.corpus.name, job.features, job.name), out), list(job.flags)
        if len(job.examples):
            job.examples.write(file := out / f"{folder.name}.tsv")
            flags.append(f"--data.examples={file}")
        return train("auto", job.corpus, folder, *FEATURES[job.features], *flags) | {"run": folder}

    out.mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(one, jobs))


def of_setups(corpora: Path, out: Path, name: str, changed: Callable, *flags: str) -> Table:
    jobs = [Job(name, corpora / own, kind, changed(every_25th(corpora / own)), flags) for own, kind in SETUPS]
    columns = {"boundary_f": "Boundary F"} | MEASURES | {"top_entries": "Top entries"}
    rows = [
        [*setup, run["examples"]["tokens"], *map(run.get, columns), *naming(job, run["run"])]
        for setup, job, run in zip(SETUPS, jobs, trained(jobs, out), strict=True)
    ]
    return ["Corpus", "Pretrained model", "Examples", *columns.values(), "Named", "Rightly named"], rows


def naming(job: Job, run: Path) -> tuple[float, float]:
    """In percent, of the other utterances: the tokens with a name, and of those the ones whose middle is that word."""
    export(run, "csv", run / "named")
    words, taught = reference(job.corpus)[0].by_utterance(), set(job.examples.utterance)
    tokens = [own for own in Segmentation.read(run / "named" / "segments.csv") if own.utterance not in taught]
    named = [own for own in tokens if not str(own.cluster).isdecimal()]
    right = [
        any(word.cluster == name and word.start <= (start + end) / 2 < word.end for word in words.get(utterance, []))
        for utterance, start, end, name in named
    ]
    return 100 * len(named) / len(tokens), 100 * float(np.mean(right))


def minutes(corpora: Path, out: Path) -> Table:
    """All are scored outside the largest set of examples. Also draws OUT/examples.png."""
    jobs = [
        Job(f"{amount} min", path, kind, words_in(path, some_minutes(path, amount)), (WITHOUT_HMMS,))
        for amount in MINUTES
        for path, kind in ((corpora / corpus, kind) for corpus, kind in SETUPS)
    ]
    scores = []
    for job, run in zip(jobs, trained(jobs, out), strict=True):
        others = set(reference(job.corpus)[1]) - set(some_minutes(job.corpus, max(MINUTES)))
        scores.append(Scorer(words_in(job.corpus, list(others)))(Segmentation.read(run["run"] / "segments.tsv")))
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    for axes, (measure, title) in zip(figure.subplots(1, len(MEASURES)), MEASURES.items(), strict=True):
        for first, (corpus, kind) in enumerate(SETUPS):
            label = f"{corpus}, {kind.replace('none', 'no pretrained model')}"
            axes.plot(MINUTES, [own[measure] for own in scores[first :: len(SETUPS)]], "o-", label=label)
        axes.set(title=title, xlabel="minutes of audio with examples", xticks=MINUTES, ylim=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(SETUPS), frameon=False)
    figure.savefig(out / "examples.png", dpi=110)
    cells = np.reshape(
        ["{token_f:.1f} / {lexicon_f:.1f} / {entries}".format(**own) for own in scores], (-1, len(SETUPS))
    )
    return ["Minutes", *map(", ".join, SETUPS)], [[amount, *row] for amount, row in zip(MINUTES, cells, strict=True)]


def one_each(corpora: Path, out: Path) -> Table:
    """The first token of each word of arabic's first speaker. The exported text is compared as it stands."""
    words = reference(arabic := corpora / "arabic")[0]
    speaker = min(words.utterance).partition("/")[0]
    own = words[np.array([name.startswith(f"{speaker}/") for name in words.utterance])]
    examples = own[np.sort(np.unique(own.cluster, return_index=True)[1])]
    (run,) = trained([Job("one each", arabic, "none", examples)], out)
    export(run["run"], "text", run["run"] / "text")
    found = read_transcripts(run["run"] / "text" / "transcription.txt")
    true = {name: [word.cluster for word in own] for name, own in words.by_utterance().items()}
    numbers = {word: number for number, word in enumerate(set(words.cluster))}

    def wer(names: list[str]) -> float:
        ours, theirs = ([[numbers.get(word, -1) for word in texts[name]] for name in names] for texts in (found, true))
        flat = [(np.concatenate(own).astype(np.int64), np.cumsum([0, *map(len, own)])) for own in (ours, theirs)]
        return 100 * edit_distances(*flat[0], *flat[1]) / len(flat[1][0])

    others = [name for name in true if name not in set(examples.utterance)]
    row = [len(examples), wer(others), wer([name for name in others if not name.startswith(f"{speaker}/")]), run["wer"]]
    return ["Examples", "WER by name", "The other speakers'", "WER with a mapping"], [row]


TABLES = {
    "accuracy": lambda corpora, out: of_setups(corpora, out, "25th", lambda words: words),
    "spoiled": lambda *folders: of_setups(*folders, "spoiled", partial(spoiled, all_edges=False), WITHOUT_HMMS),
    "slipped": lambda *folders: of_setups(*folders, "slipped", partial(spoiled, all_edges=True), WITHOUT_HMMS),
    "minutes": minutes,
    "one-each": one_each,
}

if __name__ == "__main__":
    show_chosen_table(__doc__, TABLES)
