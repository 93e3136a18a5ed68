"""The report: a static page, its data, and sound in shards that the page loads when they are needed.

Browsers let a page opened from disk load scripts but not fetch files, so all data is JavaScript.
"""

import base64
import io
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from matplotlib.image import imsave
from torch import Tensor

from torchseg.compiled import thread_map
from torchseg.corpus import Corpus, Utterance
from torchseg.corpus.examples import Examples
from torchseg.progress import progress
from torchseg.report.figures import spectrogram
from torchseg.segmentation import Segment, Segmentation
from torchseg.spans import batches

SHARD = 50  # clusters per file of sound
_MANY_EXAMPLES = 300  # the first clusters get more examples than the rest
_MOST_LISTED = 10_000  # their sound takes about 300 MB
_EXCERPTS, _EXCERPT_SECONDS = 60, 8.0
_READ_WHOLE = 30.0  # seconds; seeking in compressed audio costs more than decoding this much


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
) -> None:
    """`curves` holds each stage's chains' statistics at each step; `matrix` is `Scorer.mapping_matrix`."""
    (folder / "sound").mkdir(parents=True, exist_ok=True)
    utterances, rate = corpus.by_id(), corpus.sample_rate
    members = tokens.by_cluster()
    groups = [members[cluster] for cluster in listed_clusters(tokens, confidence, names or {})]
    unlisted = len(members) - len(groups)
    clusters = [_cluster(tokens[rows], rank, utterances) for rank, rows in enumerate(groups)]
    for cluster in clusters if confidence is not None else ():
        cluster["confidence"] = confidence[cluster["id"]]  # type: ignore[index]
    shown = [cluster["typical"] + cluster["borderline"] for cluster in clusters]
    clips = _clips([segment for own in shown for segment in own], utterances, rate)
    for number, shard in enumerate(batches(len(clusters), SHARD)):
        _script(folder, f"sound/clusters-{number}", [[clips[segment] for segment in own] for own in shown[shard]])

    excerpts = _excerpts(tokens)
    for number, segments in enumerate(excerpts):
        utterance = utterances[segments[0].utterance]
        start, end = max(segments[0].start - 0.2, utterance.start), min(segments[-1].end + 0.2, utterance.end)
        waveform, picture = utterance.read(start, end, rate), io.BytesIO()
        imsave(picture, spectrogram(waveform, rate), cmap="gray_r", vmin=0, vmax=1, format="jpeg")
        content = {"start": start, "end": end, "sound": _flac(waveform, rate), "picture": _text(picture)}
        _script(folder, f"sound/excerpt-{number}", content)

    minutes, speakers = sum(u.duration for u in corpus.utterances) / 60, len({u.speaker for u in corpus.utterances})
    summary = {"title": folder.resolve().parent.name, "skipped": list(corpus.skipped.values()), "minutes": minutes}
    summary |= {"utterances": len(utterances), "speakers": speakers, "unlisted": unlisted, "trust": trust}
    summary |= {"speech_minutes": speech_minutes, "faults": corpus.faults}
    summary |= {"channels": [(u.id, u.own_channel) for u in corpus.utterances if u.own_channel is not None]}
    mapping = matrix and {"seconds": matrix[0].round(1).tolist(), "words": matrix[1], "clusters": matrix[2]}
    parts = {"clusters": clusters, "shard": SHARD, "excerpts": excerpts, "curves": curves, "scores": scores}
    _script(folder, "data", summary | parts | {"matrix": mapping})
    for name in ("report.css", "report.js", "index.html"):
        (folder / name).write_bytes(Path(__file__).with_name(name).read_bytes())


def listed_clusters(tokens: Segmentation, confidence: np.ndarray | None, named: Collection[int]) -> list[int]:
    """Those that the report shows, the most trustworthy first."""
    sizes = Counter(tokens.cluster.tolist())
    ranked = sorted(sizes, key=lambda own: (0 if confidence is None else -confidence[own], -sizes[own], own))
    if confidence is None:
        return ranked
    likely = set([own for rank, own in enumerate(ranked) if sizes[own] > 1 or rank < _MANY_EXAMPLES][:_MOST_LISTED])
    return [own for own in ranked if own in likely or own in named]


def _cluster(members: Segmentation, rank: int, utterances: dict[str, Utterance]) -> dict[str, Any]:
    """Of one cluster's tokens, the best fitting first."""
    segments, (typical, borderline) = list(members), (5, 3) if rank < _MANY_EXAMPLES else (2, 1)
    speakers = [utterances[name].speaker for name in members.utterance]
    turns, seen = [], Counter[str]()
    for speaker in speakers[: max(typical, len(segments) // 2)]:  # other voices before a second token of one
        turns.append(seen[speaker])
        seen[speaker] += 1
    chosen = np.argsort(turns, kind="stable")[:typical].tolist()
    return {
        "id": segments[0].cluster,
        "tokens": len(segments),
        "durations": np.percentile(members.end - members.start, [10, 50, 90]).round(2).tolist(),
        "speakers": len(set(speakers)),
        "voices": Counter(speakers).most_common(4),
        "typical": [segments[index] for index in chosen],
        "borderline": segments[max(len(turns), len(segments) - borderline) :],
    }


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


def _clips(segments: list[Segment], utterances: dict[str, Utterance], rate: int) -> dict[Segment, str]:
    wanted, clips = defaultdict(list), {}
    for segment in segments:
        wanted[segment.utterance].append(segment)

    def cut(name: str) -> None:
        utterance = utterances[name]
        whole = utterance.read(utterance.start, utterance.end, rate) if utterance.duration < _READ_WHOLE else None
        for segment in wanted[name]:
            first, last = (round((time - utterance.start) * rate) for time in (segment.start, segment.end))
            clip = utterance.read(segment.start, segment.end, rate) if whole is None else whole[first:last]
            clips[segment] = _flac(clip, rate)
        bar.update()

    with progress(None, "Report", "utterance", total=len(wanted)) as bar:
        thread_map(cut, wanted)
    return clips


def _flac(waveform: Tensor, rate: int) -> str:
    buffer, samples = io.BytesIO(), waveform.numpy()
    soundfile.write(buffer, 0.8 * samples / (np.abs(samples).max(initial=0) + 1e-9), rate, format="FLAC")
    return _text(buffer)


def _text(buffer: io.BytesIO) -> str:
    return base64.b64encode(buffer.getbuffer()).decode()


def _script(folder: Path, name: str, content: Any) -> None:
    (folder / f"{name}.js").write_text(f"receive({json.dumps(name)}, {json.dumps(content, separators=(',', ':'))});\n")
