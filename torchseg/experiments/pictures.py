"""The paper's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.embedders import Embedder
from torchseg.embedders.encoding import embed
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_SHORT_SPAN_SECONDS = 0.02, 0.04, 0.08


def _unit(embedder: Embedder, speech: Speech, spans: Spans) -> Tensor:
    return normalize(embed(embedder, speech.frames, spans), dim=1, eps=1e-30)


def wer_against_variance(variances: Sequence[float], curves: dict[str, list[float]], title: str) -> Figure:
    figure = Figure(figsize=(5.2, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, rates in curves.items():
        axes.plot(variances, rates, marker="o", label=label)
    axes.set(xscale="log", xlabel="variance", ylabel="WER (%)", title=title, ylim=(0, None))
    axes.set_xticks(variances, list(map(str, variances)))
    axes.minorticks_off()
    axes.legend()
    return figure


def stacked_embeddings(embedder: Embedder, speech: Speech, tokens: Segmentation, names: dict) -> Figure:
    """Plot the embeddings of the first speaker's tokens in the named clusters, one row for each token."""
    speakers = speech.speaker_at(speech.spans(tokens).start)
    tokens = tokens[speakers == speakers[0]]
    groups = {cluster: rows for cluster, rows in tokens.by_cluster().items() if cluster in names}
    edges = Spans.adjacent(np.array([len(rows) for rows in groups.values()]))
    figure = Figure(figsize=(5.2, 6), layout="constrained")
    axes = figure.subplots()
    vectors = _unit(embedder, speech, speech.spans(tokens[np.concatenate(list(groups.values()))]))
    figure.colorbar(axes.imshow(vectors, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"))
    axes.hlines(edges.end[:-1] - 0.5, -0.5, vectors.shape[1] - 0.5, "black", linewidth=0.7)
    roomy = edges.lengths > 0.02 * len(vectors)
    labels = np.array([f"{cluster} ({names[cluster]})" for cluster in groups])
    axes.set_yticks(((edges.start + edges.end) / 2)[roomy], labels[roomy], parse_math=False)
    axes.set(xlabel="dimension", ylabel="cluster (its commonest word)", title="One speaker's tokens")
    return figure


def short_spans(embedder: Embedder, speech: Speech, tokens: Segmentation, names: dict) -> Figure:
    """Plot the embedding of a token of the largest cluster, and the nearest very short spans from other words."""
    cluster, rows = next((cluster, rows) for cluster, rows in tokens.by_cluster().items() if cluster in names)
    members = _unit(embedder, speech, speech.spans(tokens[rows]))
    word = members[(members @ members.mean(0)).argmax()]
    is_other = np.array([names.get(label, names[cluster]) != names[cluster] for label in tokens.cluster])
    others = speech.spans(tokens[is_other])
    figure = Figure(figsize=(5.2, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(word, "black", linewidth=2.5, label=f"a token of cluster {cluster} ({names[cluster]})")
    for seconds in _SHORT_SPAN_SECONDS:
        frames = max(1, round(seconds * speech.frame_rate))
        starts = Spans(others.start, np.maximum(others.end - frames, others.start)).rows()
        starts = starts[:: 1 + len(starts) // 5000]
        if len(starts):
            vectors = _unit(embedder, speech, Spans(starts, starts + frames))
            similarity, nearest = (vectors @ word).max(0)
            axes.plot(vectors[nearest], label=f"{seconds * 1000:.0f} ms of another word: cosine {similarity:.2f}")
    axes.set(xlabel="dimension", ylim=(-1.5, 1), title="Very short spans can pass for words")
    for text in axes.legend(fontsize=8, loc="lower center").get_texts():
        text.set_parse_math(False)
    return figure
