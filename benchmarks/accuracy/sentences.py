"""The aligner, on about ten minutes of sentences and the frames of a run."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.corpora import seconds_of, words_of
from benchmarks.accuracy.natural_speech import SETUPS, natural_runs
from torchseg import Segmentation
from torchseg._support.table import markdown_table
from torchseg.posterior import TOLERANCE_MS
from torchseg.runner.applying import FinishedRun
from torchseg.stages.alignment import Aligner

STEPS = {"libri": 18, "mboshi": 25, "yoruba": 12, "kichwa": 12}  # every so many utterances last about ten minutes


def sentences_of(corpus: Path, minutes: int = 10) -> Segmentation:
    """Each fills its utterance, so that nothing is known of its times."""
    step = round(STEPS[corpus.name] * 10 / minutes)
    spoken, chosen = words_of(corpus).by_utterance(), list(seconds_of(corpus).items())[::step]
    texts = {name: " ".join(str(word.cluster) for word in words) for name, words in spoken.items()}
    return Segmentation.of((name, 0.0, seconds, texts[name]) for name, seconds in chosen if name in texts)


def swapped(sentences: Segmentation) -> tuple[Segmentation, set[int]]:
    """A tenth get each other's texts. Also gives their rows."""
    rows, texts = np.random.default_rng(0).choice(len(sentences), len(sentences) // 10, False), sentences.cluster.copy()
    texts[rows] = texts[np.roll(rows, 1)]
    return replace(sentences, cluster=texts), set(rows.tolist())


def onsets_right(found: Segmentation, sentences: Segmentation, corpus: Path) -> float:
    """In percent of the onsets inside the sentences. Those of a sentence that was left out are wrong."""
    ours, theirs, errors = found.by_utterance(), words_of(corpus).by_utterance(), list[float]()
    for name in sentences.utterance:
        starts = [word.start for word in ours.get(name, [])] or [math.inf] * len(theirs[name])
        errors += [abs(start - word.start) for start, word in zip(starts, theirs[name], strict=True)][1:]
    return 100 * float(np.mean(np.rint(1000 * np.array(errors)) <= TOLERANCE_MS))


def alignment(bench: Bench) -> str:
    rows = []
    for (name, model), result in zip(SETUPS, natural_runs(bench), strict=True):
        speech, sentences = FinishedRun(result.folder, trust=False).speech, sentences_of(corpus := bench.corpus(name))
        found, (spoiled, wrong) = Aligner()(speech, sentences), swapped(sentences)
        named = len(wrong & Aligner()(speech, spoiled).left_out.keys())
        right = onsets_right(found.words, sentences, corpus)
        rows.append([name, model, len(sentences), len(found.left_out), right, f"{named} of {len(wrong)}"])
    header = ["Sentences", "Left out", f"Onsets within {TOLERANCE_MS} ms (%)", "Swapped texts that are named"]
    return markdown_table(["Corpus", "Pretrained model", *header], rows)
