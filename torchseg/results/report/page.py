"""The report: a static page, its data, and sentences and sound in shards that the page loads when they are needed.

Browsers let a page opened from disk load scripts but not fetch files, so all data is JavaScript.
"""

import base64
import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.image import imsave

from torchseg._support.files import write_bytes, write_text
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.examples import NOT_TEXT, SLIGHT_OVERLAP, Examples
from torchseg.posterior import Boundaries
from torchseg.results.report.entries import (
    MAX_HOURS,
    entry,
    example_rows,
    listed_clusters,
    stored_sentences,
    unnamed_glosses,
)
from torchseg.results.report.figures import spectrogram
from torchseg.results.report.sentences import Sentence, sentences_around
from torchseg.results.report.sound import CONTEXT, OVERLAP, flac, write_sound
from torchseg.results.suggestions import Suggestion
from torchseg.segmentation import Segment, Segmentation
from torchseg.spans import batches

_EXCERPTS = 60
_EXCERPT_SECONDS = 8.0
_SENTENCES_PER_FILE = 250


def write_report(
    folder: Path,
    corpus: Corpus,
    tokens: Segmentation,
    curves: dict[str, list],
    scores: dict,
    matrix: tuple | None,
    confidence: np.ndarray | None = None,
    trust: str = "",
    speech_minutes: float | None = None,
    *,
    names: Mapping[int, str] | None = None,
    examples: Examples | None = None,
    nearest: Mapping[int, Sequence[int]] | None = None,
    suggestions: Mapping[int, Suggestion] | None = None,
    sentences: Segmentation | None = None,
    translations: Segmentation | None = None,
    boundaries: Boundaries | None = None,
) -> None:
    """Write the report into `folder`.

    `curves` holds the statistics by stage, chain and step. `matrix` is the result of `Scorer.mapping_matrix`.
    `examples` are those that the run was trained with, and `names` are the cluster names that came from them.
    `sentences` and `translations` have their text as the cluster.
    """
    utterances, rate, members = corpus.by_id(), corpus.sample_rate, tokens.by_cluster()
    names, nearest, suggestions = names or {}, nearest or {}, suggestions or {}
    examples = Examples() if examples is None else examples
    known, unnamed = example_rows(examples, tokens, names), unnamed_glosses(examples, tokens, names)
    suggested = {cluster for cluster, own in suggestions.items() if own.spelling or own.gloss}
    listed = listed_clusters(tokens, confidence, {*names, *(row[-1] for row in unnamed)}, suggested=suggested)
    clusters = [entry(tokens[members[cluster]], rank, utterances) for rank, cluster in enumerate(listed)]
    shown = [token for cluster in clusters for token in cluster["typical"] + cluster["borderline"]]
    # The browser stores the user's work under this digest, since its cluster numbers mean nothing to another run.
    given = [shown, sorted(names.items()), known, *sorted(examples.glosses.items()), *unnamed]
    digest = hashlib.sha256(json.dumps(given).encode()).hexdigest()

    texts = sentences or Segmentation.of([]), translations or Segmentation.of([])
    stored = stored_sentences(sentences_around(tokens, utterances, *texts), clusters)
    pieces = write_sound(stored, utterances, rate, lambda number, own: _script(folder, f"sound/speech-{number}", own))
    _write_sentences(folder, stored)
    numbers = {token: number for number, sentence in enumerate(stored) for token in sentence.tokens}
    recordings = {name: number for number, name in enumerate(pieces)}
    for number, cluster in zip(listed, clusters, strict=True):
        cluster["name"], cluster["nearest"] = names.get(number, ""), list(map(int, nearest.get(number, [])))
        cluster["confidence"] = None if confidence is None else float(confidence[number])
        cluster["suggested"] = suggestions.get(number, Suggestion())._asdict()
        for kind in ("typical", "borderline", "others"):
            cluster[kind] = [
                (recordings[own.utterance], round(own.start, 4), round(own.end, 4), numbers[own])
                for own in cluster[kind]
                if own in numbers
            ]

    excerpts, shown_boundaries = _excerpts(tokens), boundaries and boundaries.worth_showing(tokens)
    for number, segments in enumerate(excerpts):
        utterance = utterances[segments[0].utterance]
        start, end = max(segments[0].start - 0.2, utterance.start), min(segments[-1].end + 0.2, utterance.end)
        waveform, picture = utterance.read(start, end, rate), io.BytesIO()
        imsave(picture, spectrogram(waveform, rate), cmap="gray_r", vmin=0, vmax=1, format="jpeg")
        content = {"start": start, "end": end, "sound": flac(waveform.numpy(), rate), "picture": picture.getvalue()}
        candidates = _between(shown_boundaries, utterance.id, start, end) if shown_boundaries else []
        _script(folder, f"sound/excerpt-{number}", content | {"boundaries": candidates})

    minutes, speakers = sum(u.duration for u in corpus.utterances) / 60, len({u.speaker for u in corpus.utterances})
    summary = {"title": folder.resolve().parent.name, "skipped": list(corpus.skipped.values()), "minutes": minutes}
    summary |= {
        "utterances": len(utterances),
        "speakers": speakers,
        "unlisted": len(members) - len(listed),
        "trust": trust,
    }
    summary |= {"speech_minutes": speech_minutes, "faults": corpus.faults, "translated": len(texts[1])}
    summary["has_boundaries"] = bool(boundaries)
    summary |= {"channels": [(u.id, u.own_channel) for u in corpus.utterances if u.own_channel is not None]}
    mapping = matrix and {"seconds": matrix[0].round(1).tolist(), "words": matrix[1], "clusters": matrix[2]}
    parts: dict[str, Any] = {"clusters": clusters, "examples": known, "excerpts": excerpts}
    parts |= {"curves": curves, "scores": scores}
    parts |= {"glosses": list(examples.glosses.items()), "unnamed": unnamed, "pieces": list(pieces.items())}
    parts["spellings"] = {int(own): suggestions[own].spelling for own in sorted(suggested - set(listed))}
    rules = {"digest": digest, "context": CONTEXT, "not_text": NOT_TEXT, "slight_overlap": SLIGHT_OVERLAP}
    rules |= {"piece_overlap": OVERLAP, "sentences_per_file": _SENTENCES_PER_FILE, "max_hours": MAX_HOURS}
    _script(folder, "data", summary | parts | rules | {"matrix": mapping})
    source = Path(__file__).parent
    # Index.html comes last, since it marks the report as complete.
    for path in (*source.glob("*.js"), source / "report.css", source / "index.html"):
        write_bytes(folder / path.name, path.read_bytes())


def _write_sentences(folder: Path, sentences: list[Sentence]) -> None:
    for number, batch in enumerate(batches(len(sentences), _SENTENCES_PER_FILE)):
        # Many sentences may share the translation of a whole text.
        translations, rows = dict[str, int](), []
        for own in sentences[batch]:
            words = [(round(word.start, 4), round(word.end, 4), word.cluster) for word in own.words]
            translation = translations.setdefault(own.translation, len(translations))
            rows.append((round(own.start, 4), round(own.end, 4), own.text, translation, words))
        _script(folder, f"sentences/{number}", {"rows": rows, "translations": list(translations)})


def _excerpts(tokens: Segmentation) -> list[list[Segment]]:
    """Runs of tokens of a few seconds, spread evenly over the corpus."""
    pieces: list[list[Segment]] = []
    for segments in tokens.by_utterance().values():
        pieces.append([])
        for segment in segments:
            if pieces[-1] and segment.end - pieces[-1][0].start > _EXCERPT_SECONDS:
                pieces.append([])
            pieces[-1].append(segment)
    return [pieces[index] for index in np.linspace(0, len(pieces) - 1, min(len(pieces), _EXCERPTS)).round().astype(int)]


def _between(boundaries: Boundaries, utterance: str, start: float, end: float) -> list[tuple[float, float]]:
    own = boundaries[(start < boundaries.time) & (boundaries.time < end) & (boundaries.utterance == utterance)]
    return [(time, round(probability, 2)) for _, time, probability in own]


def _script(folder: Path, name: str, content: Any) -> None:
    text = json.dumps(content, separators=(",", ":"), default=lambda data: base64.b64encode(data).decode())
    write_text(folder / f"{name}.js", f"receive({json.dumps(name)}, {text});\n")
