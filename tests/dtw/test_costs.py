import numpy as np
import pytest
import torch

from tests.dtw.oracle import double_loop, expected, ragged_case
from tests.helpers import speech_of, threads
from torchseg.dtw import Projection, References, antidiagonal, cpu, dtw, pairwise_dtw
from torchseg.dtw.costs import backend_for
from torchseg.dtw.merging import merged
from torchseg.dtw.subsequence import subsequence_dtw
from torchseg.errors import TorchsegError
from torchseg.lattice import Grid
from torchseg.spans import Spans

BACKENDS = [cpu.solve, antidiagonal.solve]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("double_diagonal", [True, False])
@pytest.mark.parametrize("shape", [{}, {"frames": 900, "spans": 20}, {"references": 1, "longest": 1}])
def test_equals_a_double_loop(backend, double_diagonal, shape):
    case = ragged_case(0, **shape)
    found = dtw(*case, double_diagonal=double_diagonal, backend=backend)
    np.testing.assert_allclose(found, expected(*case, double_diagonal), atol=2e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("dim", "spans"), [(3, 41), (19, 42), (16, 43)])
def test_projection_equals_kernel_times_weights(backend, dim, spans):
    case, weights = ragged_case(dim, spans), torch.randn(37, dim)
    found = dtw(*case, projection=Projection(0.4, weights), backend=backend)
    np.testing.assert_allclose(found, np.exp(-(expected(*case) ** 2) / 0.32) @ weights.numpy(), atol=3e-5)


def test_a_whole_lattice_over_many_pieces_agrees_between_back_ends():
    speech = speech_of([301, 57, 19, 420])
    lattice = Grid().build(speech)
    case = (
        speech.frames,
        lattice.spans(np.arange(len(lattice))),
        ragged_case(1, references=5, longest=30, features=3)[2],
    )
    exact = dtw(*case, backend=antidiagonal.solve)
    np.testing.assert_allclose(dtw(*case), exact, atol=1e-5)
    assert 0 < (dtw(*case, quantise=True) - exact).abs().max() < 2e-3


@pytest.mark.parametrize("seed", range(6))
def test_tables_may_begin_and_end_anywhere_in_a_band(seed):
    case = ragged_case(seed, spans=150, references=3, longest=2 + 5 * seed, frames=40 + 30 * seed)
    np.testing.assert_allclose(dtw(*case), expected(*case), atol=2e-6)
    np.testing.assert_allclose(dtw(*case, quantise=True), expected(*case), atol=2e-3)


@pytest.mark.parametrize("features", [1, 2, 13, 768])
def test_16_bit_distances_have_no_bias_however_many_features(features):
    case = ragged_case(features, references=20, features=features)
    error = dtw(*case, quantise=True).numpy() - expected(*case)
    assert abs(error.mean()) < 2e-4 and abs(error).max() < 4e-3


@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_merged_frames_are_each_spans_own_means(count):
    frames, spans, _ = ragged_case(count)
    fewer, moved = merged(frames, spans, count)
    for (start, end), (first, stop) in zip(spans, moved, strict=True):
        means = [frames[at : at + count].mean(0) for at in range(start, end - count + 1, count)]
        torch.testing.assert_close(fewer[first:stop], torch.stack(means) if means else frames[start:end])


def test_the_number_of_threads_changes_no_bit():
    case, projection = ragged_case(5, spans=400, frames=200), Projection(0.4, torch.randn(37, 3))
    alone = [dtw(*case, quantise=True, projection=own) for own in (None, projection)]
    with threads(7):
        shared = [dtw(*case, quantise=True, projection=own) for own in (None, projection)]
    assert all(map(torch.equal, alone, shared))


@pytest.mark.parametrize("length", [100, 509, 510, 3000])
def test_16_bits_never_overflow(length):
    frames = torch.ones(length, 2)
    cost = dtw(frames, Spans.adjacent(np.array([length])), References(-frames, np.array([length])), quantise=True)
    assert cost.item() == pytest.approx(2, abs=1e-3)


def test_far_spans_give_no_denormal_numbers():
    found = dtw(*ragged_case(2), projection=Projection(1e-3, torch.full((37, 1), 1e-6)))
    assert found.min() >= torch.finfo(torch.float32).tiny


def test_pairwise_equals_the_full_matrix():
    references = ragged_case(3, references=600, longest=5)[2]
    full = dtw(references.frames, Spans.adjacent(references.lengths), references)
    np.testing.assert_allclose(pairwise_dtw(references), full, atol=1e-6)


def test_the_back_end_follows_the_device():
    assert backend_for(torch.device("cpu")) is cpu.solve
    assert backend_for(torch.device("mps")) is antidiagonal.solve


@pytest.mark.parametrize("edges", [(5, 5), (-1, 3), (40, 51)])
def test_bad_spans_are_refused_before_the_kernel(edges):
    frames, _, references = ragged_case(0)
    with pytest.raises(TorchsegError, match="empty or out of range"):
        dtw(frames, Spans(*np.array(edges)[:, None]), references)


def test_a_stretched_copy_is_found_in_a_long_sequence():
    frames = torch.nn.functional.normalize(speech_of([20_000], features=12).frames)
    query = frames[16_370:16_400].repeat_interleave(torch.tensor([1, 2] * 15), dim=0)
    costs, starts = subsequence_dtw(query, frames, Spans.adjacent(np.array([20_000])))
    assert (starts[costs.argmin()], costs.argmin()) == (16_370, 16_399)
    assert costs.min() == pytest.approx(double_loop(query, frames[16_370:16_400]), abs=1e-6)
    assert subsequence_dtw(query, frames, Spans.adjacent(np.array([16_385, 3615])))[0].min() > 0.1
