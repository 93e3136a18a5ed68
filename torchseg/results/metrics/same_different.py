"""The same-different task (Carlin et al., 2011): do tokens of one word lie nearer than tokens of two?"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg.errors import require


def average_precision(similarity: np.ndarray, same: np.ndarray) -> float:
    """The area under the precision-recall curve. Equal similarities count as one threshold."""
    order = np.argsort(-similarity)
    thresholds = np.r_[np.flatnonzero(np.diff(similarity[order])), len(order) - 1]
    hits = np.cumsum(same[order])[thresholds]
    return float((np.diff(hits, prepend=0) * hits / (thresholds + 1)).sum() / hits[-1])


def same_different(embeddings: Tensor, words: np.ndarray, speakers: np.ndarray) -> dict[str, float]:
    """Average precision in percent by cosine similarity: of all pairs, of pairs across speakers, and by chance."""
    unit, labels = normalize(embeddings, dim=1), np.unique(words, return_inverse=True)[1]
    pairs = torch.ones(len(unit), len(unit), dtype=torch.bool).triu(1).numpy()
    similarity, same = (unit @ unit.T).numpy()[pairs], (labels[:, None] == labels)[pairs]
    across = (speakers[:, None] != speakers)[pairs]
    require(same.any(), "no word occurs twice in the alignments")
    scores = {"average_precision": average_precision(similarity, same), "chance": float(same.mean())}
    if same[across].any():
        scores["across_speakers"] = average_precision(similarity[across], same[across])
    return {name: 100 * value for name, value in scores.items()}
