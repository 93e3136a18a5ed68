"""The paper's embedder: DTW costs to a reference set, reduced by Laplacian eigenmaps."""

import time
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from torchseg._support.noise import numpy_random
from torchseg.dtw import Projection, References, dtw, pairwise_dtw
from torchseg.dtw.merging import merged
from torchseg.embedders.base import FitEstimate, SharedWorkEmbedder
from torchseg.errors import require, require_memory, require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

MAX_REFERENCES = 32_000  # their kernel matrix is held in memory
_BYTES_PER_PAIR = 10  # fitting holds the costs and their kernel, and needs some room beside them
_TIMED_REFERENCES = 64
_NEGLIGIBLE = 1e-5  # an eigenvalue under this share of the largest may be rounding error


class Eigenmap(SharedWorkEmbedder):
    """Laplacian eigenmaps with a kernel extension to unseen spans (Levin et al., 2013).

    Args:
        dim: D.
        references: N_ref, the size of the reference set.
        references_per_second: the most references for each second of speech. With more references than words, a
            reference's neighbours are other cuts of its own token, and the graph no longer joins speakers.
        neighbours: k, the neighbours of each reference in the graph.
        width: sigma_K, in units of DTW cost; by default `relative_width` sets it.
        relative_width: the width as a share of the median cost from a reference to its k-th neighbour.
        regularisation: xi.
        rank: leading eigenvectors of the kernel matrix within which the eigenproblem is solved. A DTW kernel
            is not positive definite, and solutions outside them do not extend to unseen spans. None takes all
            with a positive eigenvalue, which is slow.
        discovered_share: the share of the references that are the previous round's tokens; the others are random.
        coverage: discovered references come from the largest clusters, which hold this share of the tokens.
        double_diagonal: count DTW's diagonal step twice.
        quantise: use 16-bit DTW on CPUs.
        merged_frames: DTW aligns the means of so many frames; 2 leaves a quarter of its work.
        halved_distance: the distance between frames is (1 - cosine) / 2, from 0 to 1. It matters only to `width`.
    """

    frames: Tensor
    lengths: Tensor
    weights: Tensor
    fitted_width: Tensor
    fitted_merging: Tensor

    def __init__(
        self,
        dim: int = 11,
        references: int = 8000,
        references_per_second: float | None = 2.0,
        neighbours: int = 100,
        width: float | None = None,
        relative_width: float = 0.25,
        regularisation: float = 0.1,
        rank: int | None = 300,
        discovered_share: float = 0.5,
        coverage: float = 0.9,
        double_diagonal: bool = True,
        quantise: bool = True,
        merged_frames: int = 1,
        *,
        halved_distance: bool = False,
    ) -> None:
        super().__init__("frames", "lengths", "weights", "fitted_width", "fitted_merging")
        require_positive(dim=dim, neighbours=neighbours, width=width, relative_width=relative_width)
        require_positive(references_per_second=references_per_second, merged_frames=merged_frames)
        require_non_negative(regularisation=regularisation)
        require_share(discovered_share=discovered_share, coverage=coverage)
        require(
            dim < min(references if rank is None else rank, references),
            f"dim ({dim}) must be less than rank and references",
        )
        require(references <= MAX_REFERENCES, f"references is limited to {MAX_REFERENCES}, not {references}")
        self.dim, self.references, self.neighbours, self.rank = dim, references, neighbours, rank
        self.width, self.relative_width, self.regularisation = width, relative_width, regularisation
        self.discovered_share, self.coverage = discovered_share, coverage
        self.double_diagonal, self.quantise, self.halved_distance = double_diagonal, quantise, halved_distance
        self.references_per_second, self.merged_frames = references_per_second, merged_frames
        self._laid_out: tuple[Tensor, References] | None = None

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({"fitted_merging": torch.tensor(1)} | state)  # weights from before the setting lack it

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        count = self._count(speech, lattice)
        spans = lattice.sample(count, numpy_random())
        if previous is not None:
            found = speech.spans(previous[exemplars(previous, int(count * self.discovered_share), self.coverage)])
            spans = found + lattice.sample(count - len(found), numpy_random())
        require(len(spans) > self.dim + 1, f"too little speech: {len(spans)} spans cannot give {self.dim} dimensions")
        self.frames = speech.frames[spans.rows()].to(self._device)
        self.lengths = torch.as_tensor(spans.lengths, device=self._device)
        self.solve()

    def _count(self, speech: Speech, lattice: Lattice) -> int:
        if not self.references_per_second:
            return self.references
        seconds = speech.stretches.lengths.sum() / lattice.frame_rate
        return min(self.references, max(round(self.references_per_second * seconds), 10 * self.neighbours))

    def estimate_fit(self, speech: Speech, lattice: Lattice) -> FitEstimate:
        """The stand-in has random references, and weights of one. Fitting is timed on a few of its pairs."""
        spans = lattice.sample(self._count(speech, lattice), np.random.default_rng(0))
        stand_in = Eigenmap(double_diagonal=self.double_diagonal, quantise=self.quantise).to(self._device)
        references = {"frames": speech.frames[spans.rows()], "lengths": torch.as_tensor(spans.lengths)}
        fitted = {"fitted_width": torch.tensor(1.0), "fitted_merging": torch.tensor(self.merged_frames)}
        stand_in.restore(references | fitted | {"weights": torch.ones(len(spans), self.dim)})
        few = Spans.adjacent(spans.lengths[:_TIMED_REFERENCES])
        stand_in.embed_spans(stand_in.frames, few[:1]).cpu()  # compiles, and lays the references out
        began = time.perf_counter()
        stand_in.embed_spans(stand_in.frames, few).cpu()
        seconds = (time.perf_counter() - began) * spans.lengths.sum() / few.lengths.sum() / 2
        return FitEstimate(stand_in, seconds, _BYTES_PER_PAIR * len(spans) ** 2)

    def solve(self) -> None:
        self.fitted_merging, self._laid_out = self.lengths.new_tensor(self.merged_frames), None
        references = self._references()
        require_memory(_BYTES_PER_PAIR * len(references) ** 2, f"{len(references)} references", "use fewer")
        costs = pairwise_dtw(references, double_diagonal=self.double_diagonal, quantise=self.quantise)
        nearest, neighbours = costs.fill_diagonal_(torch.inf).topk(min(self.neighbours, len(costs) - 1), largest=False)
        width = max(self.relative_width * float(nearest[:, -1].median()), 1e-3)
        if self.width:
            width = self.width * (2 if self.halved_distance else 1)  # the same kernel as with halved costs
        gram = Projection(width, costs).kernel(costs.fill_diagonal_(0))
        self.weights = solve_eigenmap(gram, self._laplacian(neighbours, gram), self.dim, self.regularisation, self.rank)
        self.fitted_width = costs.new_tensor(width)

    def _laplacian(self, neighbours: Tensor, gram: Tensor) -> scipy.sparse.csr_array:
        return normalised_laplacian(neighbours.cpu().numpy(), np.ones(neighbours.shape))

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        require(len(self.frames), "an Eigenmap must be fitted before it embeds")
        frames, spans = merged(frames, spans, int(self.fitted_merging))
        projection = Projection(float(self.fitted_width), self.weights)
        double, quantise = self.double_diagonal, self.quantise
        return dtw(frames, spans, self._references(), double_diagonal=double, quantise=quantise, projection=projection)

    def _references(self) -> References:
        if self._laid_out is None or self._laid_out[0] is not self.frames:
            spans = Spans.adjacent(self.lengths.cpu().numpy())
            self._laid_out = self.frames, References.cut(*merged(self.frames, spans, int(self.fitted_merging)))
        return self._laid_out[1]


def exemplars(tokens: Segmentation, count: int, coverage: float) -> np.ndarray:
    """Rows of at most `count` tokens: from each of the largest clusters, its share of the best-scoring ones."""
    clusters = tokens.covering(coverage)
    share = min(1, count / sum(len(rows) for rows in clusters))
    return np.concatenate([rows[: int(share * len(rows))] for rows in clusters])


def solve_eigenmap(
    gram: Tensor, laplacian: scipy.sparse.csr_array, dim: int, regularisation: float, rank: int | None
) -> Tensor:
    """The (reference, dim) solutions alpha of (LK + xi I) alpha = lambda K alpha, after the trivial one.

    With K = V W V' cut to its leading positive eigenvalues, and alpha = V c / W, the problem becomes the
    small symmetric one (V'LV + xi / W) c = lambda c.
    """
    values, vectors = (part.double() for part in leading_eigenpairs(gram, rank))
    require(len(values) > dim, f"the references are too alike to give {dim} dimensions; add speech or lower the width")
    smoothness = vectors.T @ torch.from_numpy(laplacian @ vectors.numpy())
    solutions = torch.linalg.eigh(smoothness + torch.diag(regularisation / values))[1][:, 1 : dim + 1]
    return (vectors @ (solutions / values[:, None])).to(gram)


def normalised_laplacian(neighbours: np.ndarray, weights: np.ndarray) -> scipy.sparse.csr_array:
    """The graph joins two references if either is among the other's (reference, k) neighbours."""
    count, k = neighbours.shape
    edges = scipy.sparse.csr_array((weights.ravel(), neighbours.ravel(), np.arange(count + 1) * k), (count, count))
    edges = edges.maximum(edges.T)
    scale = scipy.sparse.diags_array(edges.sum(1) ** -0.5)
    return scipy.sparse.eye_array(count) - scale @ edges @ scale


def leading_eigenpairs(matrix: Tensor, rank: int | None, iterations: int = 8) -> tuple[Tensor, Tensor]:
    """At most `rank` of a symmetric matrix's largest positive eigenpairs, by subspace iteration.

    Only the large products stay on the matrix's device, since MPS lacks the decompositions. The result is on the CPU.
    """
    if rank is None:
        values, vectors = torch.linalg.eigh(matrix.cpu())
        return values[positive := values > _NEGLIGIBLE * values[-1]], vectors[:, positive]
    basis = torch.randn(len(matrix), min(len(matrix), rank + rank // 3)).to(matrix.dtype)
    for _ in range(iterations):
        basis = torch.linalg.qr((matrix @ basis.to(matrix)).cpu())[0]
    values, rotation = torch.linalg.eigh(basis.T @ (matrix @ basis.to(matrix)).cpu())
    keep = min(rank, int((values > _NEGLIGIBLE * values[-1]).sum()))
    return values[-keep:], basis @ rotation[:, -keep:]
