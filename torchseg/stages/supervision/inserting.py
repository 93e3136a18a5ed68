"""Putting the examples among a run's tokens."""

import numpy as np

from torchseg.segmentation import Segment, Segmentation

_SHORTEST_REST = 0.1  # seconds of a token, once the examples have taken theirs


def inserted(examples: Segmentation, tokens: Segmentation, slack: float) -> Segmentation:
    """The examples keep their exact times, and score best. A token within `slack` seconds of one is made to meet it."""
    scores = np.zeros(len(tokens)) if tokens.score is None else tokens.score
    known, order = examples.by_utterance(), {name: rank for rank, name in enumerate(dict.fromkeys(tokens.utterance))}
    times = {name: np.array([word[1:3] for word in words]).T for name, words in known.items()}
    rows = [(example, scores.max()) for example in examples]
    for token, score in zip(tokens, scores.tolist(), strict=True):
        rests = _rests(token, times[token.utterance], slack) if token.utterance in times else [token]
        rows += [(rest, score) for rest in rests]
    rows.sort(key=lambda row: (order.get(row[0].utterance, len(order)), *row[0][:2]))
    found = Segmentation.of(row[0] for row in rows)
    return Segmentation(found.utterance, found.start, found.end, found.cluster, np.array([row[1] for row in rows]))


def _rests(token: Segment, times: np.ndarray, slack: float) -> list[Segment]:
    """What examples with these (2, example) times, which are in order, leave of a token."""
    starts, ends = times
    near = slice(np.searchsorted(ends, token.start - slack, "right"), np.searchsorted(starts, token.end + slack))
    gaps = zip([token.start, *ends[near].tolist()], [*starts[near].tolist(), token.end], strict=True)
    shortest = min(_SHORTEST_REST, (token.end - token.start) / 2)
    return [token._replace(start=start, end=end) for start, end in gaps if end - start >= shortest]
