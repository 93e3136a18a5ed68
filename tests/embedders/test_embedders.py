import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.csgraph
import torch

from tests.dtw.oracle import double_loop
from tests.helpers import speech_of
from torchseg import Embedder, Segmentation
from torchseg.embedders import ContrastiveTraining, ConvEncoder, Downsample, Eigenmap
from torchseg.embedders.eigenmap import exemplars, leading_eigenpairs, normalised_laplacian, solve_eigenmap
from torchseg.embedders.encoding import on_sphere
from torchseg.lattice import Grid
from torchseg.results.metrics.same_different import same_different
from torchseg.spans import Spans, slice_means


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def precision(embedder, demo):
    spans = demo.speech.spans(demo.words)
    with torch.no_grad():
        vectors = embedder.embed_spans(demo.speech.frames, spans)
    return same_different(vectors, demo.words.cluster, demo.speech.speaker_at(spans.start))["average_precision"]


def test_the_authors_convention_gives_the_papers_kernel():
    speech = speech_of([60, 50], frames=torch.randn(110, 3) + 3)  # alike enough for so narrow a kernel
    embedder = Eigenmap(3, 20, None, 4, 0.04, rank=None, double_diagonal=False, quantise=False, halved_distance=True)
    embedder.fit(speech, Grid(0.05, 0.1).build(speech), None)
    references = embedder.frames.split(embedder.lengths.tolist())
    costs = torch.tensor([double_loop(speech.frames[3:11], own, False) / 2 for own in references])
    expected = (-(costs**2) / (2 * 0.04**2)).exp().float() @ embedder.weights
    torch.testing.assert_close(
        embedder.embed_spans(speech.frames, Spans(np.array([3]), np.array([11])))[0], expected, atol=1e-3, rtol=1e-3
    )
    assert expected.abs().max() > 0.05


@pytest.mark.parametrize("rank", [40, None])
def test_at_full_rank_it_solves_the_papers_eigenproblem(rank):
    points = torch.randn(40, 3, dtype=torch.float64)
    gram, neighbours = (-torch.cdist(points, points)).exp(), torch.cdist(points, points).argsort()[:, 1:6]
    adjacency = np.zeros((40, 40))
    adjacency[np.arange(40)[:, None], neighbours] = 1
    laplacian = scipy.sparse.csgraph.laplacian(np.maximum(adjacency, adjacency.T), normed=True)
    np.testing.assert_allclose(
        normalised_laplacian(neighbours.numpy(), np.ones((40, 5))).toarray(), laplacian, atol=1e-12
    )

    values, vectors = scipy.linalg.eig(laplacian @ gram.numpy() + 0.7 * np.eye(40), gram.numpy())
    wanted = vectors[:, np.argsort(values.real)[1:5]].real
    found = solve_eigenmap(gram, laplacian, 4, 0.7, rank).numpy()
    np.testing.assert_allclose(
        abs((found * wanted).sum(0)) / np.linalg.norm(found, axis=0), np.linalg.norm(wanted, axis=0)
    )


def test_leading_eigenpairs_are_the_largest_positive_ones():
    basis, spectrum = torch.linalg.qr(torch.randn(200, 200))[0], 0.8 ** torch.arange(200.0)
    spectrum[2] *= -1
    values, vectors = leading_eigenpairs(basis * spectrum @ basis.T, 12)
    torch.testing.assert_close(values, spectrum.sort().values[-12:], atol=1e-4, rtol=0)
    assert abs(vectors[:, -1] @ basis[:, 0]) > 0.9999


def test_exemplars_are_the_best_tokens_of_the_largest_clusters():
    clusters = np.repeat([7, 3, 5], [12, 6, 2])
    tokens = Segmentation(np.array(["u"] * 20, object), np.arange(20.0), np.arange(20.0) + 1, clusters, np.arange(20.0))
    assert exemplars(tokens, 9, 0.9).tolist() == [11, 10, 9, 8, 7, 6, 17, 16, 15]
    assert sorted(exemplars(tokens, 4000, 0.9)) == list(range(18))


@pytest.mark.parametrize("start", [[0, 2, 5], [0, 400, 900]])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=["compiled", "torch"])
def test_slices_are_means_with_shared_edge_frames(start, dtype):
    frames, spans = torch.randn(1000, 2, dtype=dtype), Spans(np.array(start), np.add(start, [7, 3, 10]))
    expected = [frames[a:b].repeat_interleave(5, dim=0).view(5, b - a, 2).mean(1) for a, b in spans]
    torch.testing.assert_close(slice_means(frames, spans, 5), torch.stack(expected))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Eigenmap(5, 60, neighbours=6, quantise=False),
        lambda: Eigenmap(5, 60, neighbours=6, quantise=False, merged_frames=3),
        lambda: Downsample(4, 5),
        ConvEncoder,
    ],
)
def test_shared_work_padding_and_saving_change_nothing(make):
    speech, embedder, restored = speech_of([120, 80]), make(), make()
    lattice = Grid().build(speech)
    embedder.fit(speech, lattice, None)
    spans = lattice.sample(50, np.random.default_rng(0))
    shared = embedder.embed_spans(speech.frames, spans)
    torch.testing.assert_close(Embedder.embed_spans(embedder, speech.frames, spans), shared, atol=1e-4, rtol=1e-3)
    restored.restore(embedder.state_dict())
    torch.testing.assert_close(restored.embed_spans(speech.frames, spans), shared)


@pytest.mark.parametrize("merged_frames", [1, 3])
def test_weights_are_applied_at_the_frame_rate_that_they_were_fitted_at(merged_frames):
    speech, other = speech_of([120, 80]), Eigenmap(merged_frames=2)
    fitted, lattice = Eigenmap(5, 60, neighbours=6, merged_frames=merged_frames), Grid().build(speech)
    fitted.fit(speech, lattice, None)
    state, spans = fitted.state_dict(), lattice.sample(20, np.random.default_rng(0))
    if merged_frames == 1:
        del state["fitted_merging"]  # as the first release saved it
    other.restore(state)
    assert torch.equal(other.embed_spans(speech.frames, spans), fitted.embed_spans(speech.frames, spans))


@pytest.mark.parametrize(
    "embedder", [*(Eigenmap(references=600, neighbours=15, rank=100, merged_frames=n) for n in (1, 2)), Downsample()]
)
def test_tokens_of_a_word_lie_together(embedder, demo):
    embedder.fit(demo.speech, Grid().build(demo.speech), None)
    assert precision(embedder, demo) > 55  # chance is 10


def test_noise_scatters_only_vectors_near_zero():
    vectors = on_sphere(torch.tensor([[5.0, 0, 0], [0, 0, 0]]).repeat(500, 1), 0.05, seed=0)
    torch.testing.assert_close(vectors.norm(dim=1), torch.ones(1000))
    assert vectors[::2].mean(0).norm() > 0.99 and vectors[1::2].mean(0).norm() < 0.15


def test_training_gathers_words_and_keeps_bad_cuts_away(demo):
    encoder, speech = ConvEncoder(), demo.speech
    unlabelled = Segmentation.of((*word[:3], 0) for word in demo.words)
    before = precision(encoder, demo)
    losses = list(
        ContrastiveTraining(steps=100, batch_size=48).train(encoder, speech, Grid().build(speech), unlabelled)
    )
    assert losses[-1] < losses[0] and precision(encoder, demo) > before + 20

    words = speech.spans(demo.words)
    good, bad = (
        torch.nn.functional.normalize(encoder.embed_spans(speech.frames, s)) for s in (words, words.shifted(15))
    )
    centres = torch.nn.functional.normalize(
        torch.stack([good[rows].mean(0) for rows in demo.words.by_cluster().values()])
    )
    assert (good @ centres.T).amax(1).quantile(0.1) > (bad @ centres.T).amax(1).quantile(0.9)
