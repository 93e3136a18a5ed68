import numpy as np
import pytest
import torch
from torch.nn.functional import normalize

from tests.fake_device import fake_device
from torchseg._support.devices import computing_on
from torchseg._support.neighbours import NOWHERE, NeighbourIndex
from torchseg._support.numerics import Numerics, using
from torchseg.spans import Spans


def vectors(count):
    return normalize(torch.randn(count, 8, generator=torch.Generator().manual_seed(0)))


@pytest.fixture(autouse=True)
def lists_from_100_vectors():
    with using(Numerics(exact_search=100)):
        yield


def test_a_few_queries_are_answered_exactly_and_without_lists(monkeypatch):
    monkeypatch.setattr("torchseg._support.neighbours.index._InvertedFile", None)
    unit = vectors(5000)
    expected = np.argsort(-(unit[:100] @ unit.T).numpy())[:, :5]
    assert (NeighbourIndex(unit).nearest(unit[:100], 5).rows == expected).all()


def test_more_probes_find_more_and_all_lists_are_an_exact_search():
    unit, recalls = vectors(2000), []
    for probes in (1, 4, 1000):
        with using(Numerics(exact_search=100, probes=probes)):
            rows = NeighbourIndex(unit).nearest(unit[:300], 5).rows
        recalls.append((rows == (unit[:300] @ unit.T).topk(5).indices.numpy()).mean())
    assert recalls[0] < recalls[1] < recalls[2] == 1


def test_the_index_nearly_equals_exact_search_and_repeats_itself():
    unit = vectors(5000)
    (rows, similarity), exact = NeighbourIndex(unit).nearest(unit[:300], 5), (unit[:300] @ unit.T).topk(5)
    assert (rows == exact.indices.numpy()).mean() > 0.95
    np.testing.assert_allclose(similarity, (unit[:300, None] * unit[rows]).sum(2), atol=1e-5)
    assert (NeighbourIndex(unit).nearest(unit[:300], 5).rows == rows).all()


@pytest.mark.parametrize("count", [60, 1000])
def test_a_span_that_overlaps_the_query_is_no_neighbour(count):
    unit, spans = vectors(count), Spans(np.arange(count), np.arange(count) + 20)
    allowed = abs(spans.start[:, None] - spans.start) >= 20
    expected = -np.sort(-np.where(allowed, (unit @ unit.T).numpy(), NOWHERE))[:, :25]
    rows, similarity = NeighbourIndex(unit, spans).nearest(unit, 25, spans)
    assert (np.take_along_axis(allowed, rows, 1) | (similarity == NOWHERE)).all()
    assert np.isclose(similarity, expected, atol=1e-5).mean() > 0.6


@pytest.mark.parametrize(("count", "dim"), [(1, 1), (33, 3), (90, 2100)])
def test_exact_search_equals_a_sort_whatever_the_shape(count, dim):
    """The last case takes several blocks of panels. Negative cosines must not lose to a panel's spare places."""
    unit = normalize(torch.randn(count + 13, dim, generator=torch.Generator().manual_seed(0)))
    products = (unit[:13].double() @ unit[13:].double().T).numpy()
    rows, similarity = NeighbourIndex(unit[13:]).nearest(unit[:13], count)
    np.testing.assert_allclose(similarity, -np.sort(-products), atol=1e-5)
    np.testing.assert_allclose(similarity, np.take_along_axis(products, rows, 1), atol=1e-5)


@pytest.mark.parametrize("kind", ["cuda", "mps"])
@pytest.mark.parametrize("count", [30, 400])
def test_an_accelerator_finds_the_same(kind, count):
    unit, spans = vectors(count), Spans(np.arange(count), np.arange(count) + 20)
    expected = NeighbourIndex(unit, spans).nearest(unit, 7, spans)
    with fake_device(kind) as fake, computing_on(fake.device):
        rows, similarity = NeighbourIndex(unit, spans).nearest(unit, 7, spans)
    assert "topk" in fake.operations
    np.testing.assert_allclose(similarity, expected.similarity, atol=1e-5)
    assert ((rows == expected.rows) | (similarity == NOWHERE)).all()


def test_few_equal_or_no_vectors():
    assert NeighbourIndex(vectors(3)).nearest(vectors(2), 5).rows[:, 0].tolist() == [0, 1]
    assert NeighbourIndex(vectors(3)).nearest(vectors(0), 2).rows.shape == (0, 2)
    same = vectors(1).repeat(5000, 1)
    np.testing.assert_allclose(NeighbourIndex(same).nearest(same[:200], 30).similarity, np.ones((200, 30)), atol=1e-5)
