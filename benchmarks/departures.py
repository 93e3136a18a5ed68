"""What separates our figures from the paper's: `paper-constrained` with one thing changed at a time.

To keep it short, each row is one chain on a 40 ms grid. One row cheats, and says so: it takes the true words as
references, to show what the embedding could do at best.
"""

from typing import Any

import numpy as np
import scipy.sparse
from common import arguments, show_table, train_all
from copies import files_of, subset
from torch import Tensor

from torchseg import Segmentation
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.corpus.annotations.names import match_names
from torchseg.embedders import Eigenmap
from torchseg.embedders.eigenmap import normalised_laplacian
from torchseg.features import Speech
from torchseg.lattice import Lattice


class WeightedGraph(Eigenmap):
    def _laplacian(self, neighbours: Tensor, gram: Tensor) -> scipy.sparse.csr_array:
        return normalised_laplacian(neighbours.numpy(), gram.gather(1, neighbours).double().numpy() ** 0.25)


class Whitened(Eigenmap):
    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        super().fit(speech, lattice, previous)
        self.weights /= self.embed_spans(speech.frames, lattice.sample(1000, np.random.default_rng(0))).std(0)


class TrueReferences(Eigenmap):
    def __init__(self, words: str = "", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.words = words

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        words = read_alignments(self.words)
        names = match_names(words.utterance, speech.ids, self.words)
        words = Segmentation.of((names[name], *rest) for name, *rest in words)
        super().fit(speech, lattice, words[np.random.default_rng(0).permutation(len(words))])


def main() -> None:
    options = arguments(__doc__, "corpus", "out").parse_args()
    plain = {"features.coefficients": 15, "normalisation.warp": False, "normalisation.deltas": 0}
    oracle = {"embedder": "departures.TrueReferences", "embedder.words": options.corpus / "words.wrd", "rounds": 1}
    changes: dict[str, dict[str, Any]] = {
        "none": {},
        "another seed": {"seed": 1},
        "MFCCs": {"features": "MFCC"},
        "15 cepstra, no warping or slopes": plain,
        "diagonal step counted once": {"embedder.double_diagonal": False},
        "graph edges weighted by the kernel": {"embedder": "departures.WeightedGraph"},
        "dimensions scaled to equal variance": {"embedder": "departures.Whitened"},
        "half the references": {"embedder.references_per_second": 1.0, "embedder.neighbours": 50},
        "half the corpus": {"embedder.neighbours": 50},
        "true words as references (cheats)": oracle,
    }
    corpora = dict.fromkeys(changes, options.corpus) | {
        "half the corpus": subset(options.corpus, files_of(options.corpus)[::2], options.out / "half")
    }
    quick = {"lattice.step": 0.04, "chains": 1}
    runs = train_all(
        {name: ("paper-constrained", corpora[name], quick | own) for name, own in changes.items()}, options.out
    )
    rows = [(name, m["rounds"][-2]["mean"]["wer"], m["wer"], m["purity"], m["boundary_f"]) for name, m in runs.items()]
    show_table(["Change", "WER, K = 100", "WER, K = 15", "Purity", "Boundary F"], rows, options.json)


if __name__ == "__main__":
    main()
