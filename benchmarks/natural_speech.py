"""Natural speech for docs/results.md. CORPORA holds libri and mboshi; $WHISPER may name a copy of Whisper base."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import Table, extracted, folder_of, show_chosen_table, train, words_of
from copies import files_of, subset

import torchseg
from torchseg.features import Speech
from torchseg.results.metrics import Scorer
from torchseg.results.metrics.same_different import same_different
from torchseg.runner.applying import FinishedRun
from torchseg.runner.storage.folder import RunFolder
from torchseg.spans import Spans, slice_means
from torchseg.stages.base import Analysis
from torchseg.stages.boundaries.paths import Paths
from torchseg.stages.boundaries.syllables import typical_word
from torchseg.stages.clustering import GraphClustering
from torchseg.stages.context import Context
from torchseg.stages.preparation import Preparation

WHISPER = ["--features=Pretrained", f"--features.model={os.environ.get('WHISPER', 'openai/whisper-base')}"]
FEATURES = {"Whisper base": WHISPER, "none": []}
SETUPS = [(corpus, features) for features in FEATURES for corpus in ("libri", "mboshi")]
MEASURES = {"token_f": "Token F", "lexicon_f": "Lexicon F", "entries": "Entries"}
TRUST = {"attested_speech": "Well attested", "halves_agree": "Halves agree"}


def trained(jobs: list[tuple[Path, str, int]], out: Path) -> list[dict[str, Any]]:
    """The metrics of (corpus, features, seed) jobs, on a core each. "run" is each one's folder."""

    def one(corpus: Path, features: str, seed: int) -> dict[str, Any]:
        folder = folder_of((corpus.name, features, seed), out)
        return train("auto", corpus, folder, *FEATURES[features], f"--seed={seed}") | {"run": folder}

    os.environ["OMP_NUM_THREADS"] = "1"
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(one, *zip(*jobs, strict=True)))


def of_setups(corpora: Path, out: Path) -> list[dict[str, Any]]:
    return trained([(corpora / corpus, features, 0) for corpus, features in SETUPS], out)


def accuracy(corpora: Path, out: Path) -> Table:
    """Start with an empty cache, for the cost."""
    columns = {"boundary_f": "Boundary F"} | MEASURES | {"top_entries": "Top entries"} | TRUST
    columns |= {"minutes": "Minutes", "peak_gb": "Peak GB"}
    runs = zip(SETUPS, of_setups(corpora, out), strict=True)
    return ["Corpus", "Pretrained model", *columns.values()], [[*own, *map(run.get, columns)] for own, run in runs]


def held_out(corpora: Path, out: Path) -> Table:
    """Every fourth speaker of libri is left out of training."""
    files = files_of(libri := corpora / "libri")
    unseen = sorted({path.parent.name for path in files})[3::4]
    known = subset(libri, [path for path in files if path.parent.name not in unseen], out / "libri-known")
    new = subset(libri, [path for path in files if path.parent.name in unseen], out / "libri-new")
    scorer, rows = Scorer(words_of(new)), []
    parts = trained([(known, features, 0) for features in FEATURES], out)
    wholes = trained([(libri, features, 0) for features in FEATURES], out)
    for features, part, whole in zip(FEATURES, parts, wholes, strict=True):
        applied, learned = torchseg.load(part["run"]).segment(new / "audio"), torchseg.load(whole["run"]).segmentation
        rows.append([features, part["token_f"], scorer(applied)["token_f"], scorer(learned)["token_f"]])
    return ["Pretrained model", "The 12 in training", "The other 4, by `segment`", "Those 4, if in training"], rows


def prepared(folder: Path) -> Iterator[tuple[str, Speech]]:
    """The training speech after each preparation that changed it."""
    run, context = FinishedRun(folder, trust=False), Context()
    speech = run.speech
    for name, stage in run.recipe.stages().items():
        if isinstance(stage, Preparation):
            context.name = name
            context.save(name, "state", 0, RunFolder(folder).checkpoints(name, "state").load() or {})
            before, speech = speech, stage.learn(Analysis(speech), context).speech
            if speech is not before:
                yield name, speech


def stages(corpora: Path, out: Path) -> Table:
    """The best cuts after each stage, clustered by the graph on that stage's frames."""
    cells: dict[str, dict[tuple[str, str], str]] = {}
    for setup, metrics in reversed(list(zip(SETUPS, of_setups(corpora, out), strict=True))):
        scorer, scores = Scorer(words := words_of(corpora / setup[0])), {}
        for name, speech in prepared(metrics["run"]):
            scores[f"+ {name}"] = scorer(clustered(speech, Paths(speech, typical_word(speech)).best().tokens))
        sampled, graph = (stage["mean"] for stage in metrics["rounds"][-3:-1])
        scores |= {"+ the sampler": graph, "+ frequent words": metrics, "with the sampler's own clusters": sampled}
        scores["with the true boundaries"] = scorer(clustered(speech, speech.spans(words)))
        for name, own in scores.items():
            cells.setdefault(name, {})[setup] = "{token_f:.1f} / {lexicon_f:.1f} / {entries:.0f}".format(**own)
    rows: list[list[object]] = [[name, *(own.get(setup, "") for setup in SETUPS)] for name, own in cells.items()]
    return ["Stages", *map(", ".join, SETUPS)], rows


def clustered(speech: Speech, spans: Spans) -> torchseg.Segmentation:
    tokens = speech.segmentation(spans, np.zeros(len(spans), np.int64))
    return GraphClustering().learn(Analysis(speech, tokens), Context()).segmentation


def frames(corpora: Path, out: Path) -> Table:
    """Same-different average precision across speakers."""
    runs, rows = dict(zip(SETUPS, of_setups(corpora, out), strict=True)), []
    for corpus in ("libri", "mboshi"):
        _, plain, words = extracted("large-vocab", corpora / corpus, "--normalisation.warp=false")
        own, whisper = (FinishedRun(runs[corpus, features]["run"], False) for features in ("none", "Whisper base"))
        kinds = plain, own.speech, dict(prepared(own.folder))["learned frames"], whisper.speech
        rows.append([corpus, *(across_speakers(speech, words) for speech in kinds)])
    return ["Corpus", "Plain MFCCs", "`auto`'s MFCCs", "Learned frames", "Whisper base"], rows


def across_speakers(speech: Speech, words: torchseg.Segmentation) -> float:
    _, labels, counts = np.unique(words.cluster, return_inverse=True, return_counts=True)
    words = words[(words.end - words.start >= 0.35) & (counts[labels] > 1)]
    spans = speech.spans(words := words[:: 1 + len(words) // 5000])
    vectors = slice_means(speech.frames, spans, 8).flatten(1)
    return same_different(vectors, words.cluster, speech.speaker_at(spans.start))["across_speakers"]


if __name__ == "__main__":
    show_chosen_table(__doc__, {"accuracy": accuracy, "held-out": held_out, "stages": stages, "frames": frames})
