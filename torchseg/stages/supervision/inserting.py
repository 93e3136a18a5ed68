"""Putting the examples among a run's tokens."""

import numpy as np

from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, grouped


def inserted(examples: Segmentation, tokens: Segmentation, slack: float, min_remainder: float) -> Segmentation:
    """The examples with their exact times and the best score, and what they leave of the tokens.

    A token within `slack` seconds of an example is extended to meet it. What is left of a token is dropped if it
    is shorter than both `min_remainder` seconds and half of the token.
    """
    scores = np.zeros(len(tokens)) if tokens.score is None else tokens.score
    order = {name: rank for rank, name in enumerate(dict.fromkeys(tokens.utterance))}
    numbers, known = np.array([order[name] for name in tokens.utterance]), examples.by_utterance()
    rows, segments = [(example, scores.max()) for example in examples], list(tokens)
    for name, own in zip(order, grouped(numbers).values(), strict=True):
        spans = Spans(tokens.start[own], tokens.end[own])
        taken = Spans(*np.array([word[1:3] for word in known.get(name, [])]).reshape(-1, 2).T)
        pieces, sources = spans.outside(taken, np.minimum(min_remainder, spans.lengths / 2), slack)
        for (start, end), row in zip(pieces, own[sources], strict=True):
            rows.append((segments[row]._replace(start=start, end=end), scores[row]))
    rows.sort(key=lambda row: (order.get(row[0].utterance, len(order)), *row[0][:2]))
    found = Segmentation.of(row[0] for row in rows)
    return Segmentation(found.utterance, found.start, found.end, found.cluster, np.array([row[1] for row in rows]))
