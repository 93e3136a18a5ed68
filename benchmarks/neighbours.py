"""Ways to find each place's nearest others, on one thread, among those that a run of `auto` has kept.

The graph index, which earlier releases used, is included if voyager is installed. Times include building the index.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import torch
from common import arguments, show_table
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.arithmetic import product
from torchseg._support.neighbours import NeighbourIndex
from torchseg.runner.storage.model import load_model

NEIGHBOURS = 13  # as in `Predictability`, with the place itself
LINKS, BEAM, SPARE = 12, 60, 8  # of the graph, as they were released


def by_products(vectors: Tensor) -> np.ndarray:
    return torch.cat([product(block, vectors.T).topk(NEIGHBOURS).indices for block in vectors.split(64)]).numpy()


def by_kernel(vectors: Tensor) -> np.ndarray:
    """The index answers a few queries at a time exactly."""
    index = NeighbourIndex(vectors)
    return np.concatenate([index.nearest(block, NEIGHBOURS).rows for block in vectors.split(2048)])


def by_inverted_file(vectors: Tensor) -> np.ndarray:
    return NeighbourIndex(vectors).nearest(vectors, NEIGHBOURS).rows


def by_graph(vectors: Tensor) -> np.ndarray:
    import voyager

    index = voyager.Index(voyager.Space.InnerProduct, vectors.shape[1], M=LINKS, ef_construction=BEAM)
    index.add_items(vectors.numpy(), num_threads=1)
    return index.query(vectors.numpy(), NEIGHBOURS, num_threads=1, query_ef=NEIGHBOURS + SPARE)[0]


def main() -> None:
    options = arguments(__doc__, "run").parse_args()
    torch.set_num_threads(1)
    vectors = normalize(load_model(options.run).stages["predictability"]["matched.0.kept"].float())
    ways: dict[str, Callable[[Tensor], np.ndarray]] = {
        "blocked matrix products in torch": by_products,
        "the fused kernel, on all pairs": by_kernel,
        "the fused kernel, with the inverted file": by_inverted_file,
    }
    ways |= {"a graph (HNSW)": by_graph} if find_spec("voyager") else {}
    seconds, found = {}, {}
    for name, way in ways.items():
        way(vectors[:4000])  # compiles
        began, found[name] = time.perf_counter(), way(vectors)
        seconds[name] = time.perf_counter() - began
    exact, first = next(iter(found.values())), next(iter(seconds.values()))
    recall = {name: 100 * (rows[:, :, None] == exact[:, None]).any(1).mean() for name, rows in found.items()}
    rows = [[name, first / seconds[name], recall[name]] for name in ways]
    show_table([f"{len(vectors):,} places", "Times as fast", "Recall (%)"], rows, options.json)


if __name__ == "__main__":
    main()
