import numpy as np
import torch

from torchseg.dtw import References
from torchseg.spans import Spans


def double_loop(a, b, double_diagonal=True):
    a, b = (x.double().numpy() / np.linalg.norm(x.double().numpy(), axis=1, keepdims=True).clip(1e-12) for x in (a, b))
    distance, table = (1 - a @ b.T).tolist(), [[np.inf] * (len(b) + 1) for _ in range(len(a) + 1)]
    table[0][0] = 0
    for i in range(len(a)):
        for j in range(len(b)):
            d = distance[i][j]
            table[i + 1][j + 1] = min(table[i][j + 1] + d, table[i + 1][j] + d, table[i][j] + d * (1 + double_diagonal))
    return table[-1][-1] / (len(a) + len(b))


def ragged_case(seed, spans=40, references=37, longest=13, frames=50, features=5):
    """Unsorted spans that overlap, repeat and leave gaps, odd lengths down to 1, and a frame of zeros."""
    random = np.random.default_rng(seed)
    x = torch.from_numpy(random.standard_normal((frames, features), np.float32))
    x[3] = 0
    start, lengths = random.integers(frames, size=spans), random.integers(1, longest + 1, references)
    end = np.minimum(start + random.integers(1, longest + 1, spans), frames)
    return (
        x,
        Spans(start, end),
        References(torch.from_numpy(random.standard_normal((lengths.sum(), features), np.float32)), lengths),
    )


def expected(frames, spans, references, double_diagonal=True):
    parts = references.frames.split(references.lengths.tolist())
    return np.array([[double_loop(frames[a:b], part, double_diagonal) for part in parts] for a, b in spans])
