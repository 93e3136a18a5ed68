import numpy as np
import pytest

from tests.helpers import all_paths, speech_of
from torchseg.lattice import Grid, Landmarks


def spans_of(lattice):
    return list(lattice.spans(np.arange(len(lattice))))


def test_a_grid_holds_exactly_the_allowed_spans():
    nodes = [[*range(0, 131, 2), 131], list(range(131, 172, 2))]
    expected = [(a, b) for own in nodes for a in own for b in own if 20 <= b - a <= 100]
    assert spans_of(Grid().build(speech_of([131, 40]))) == expected


def test_durations_are_seconds_at_any_frame_rate():
    fine, coarse = (Grid().build(speech_of([int(3 * rate)], frame_rate=rate)) for rate in (100.0, 50.0))
    assert spans_of(fine) == [(2 * a, 2 * b) for a, b in spans_of(coarse)]


def test_storage_is_linear():
    short, long = (sum(array.nbytes for array in Grid().build(speech_of([n])).graph) for n in (1000, 10_000))
    assert long < 10 * short


@pytest.mark.parametrize(("length", "expected"), [(1, [(0, 1)]), (12, [(0, 12)]), (60, [(0, 30), (30, 60)])])
def test_what_the_limits_cannot_tile_becomes_equal_words(length, expected):
    assert spans_of(Grid(0.4, 0.5).build(speech_of([length]))) == expected


@pytest.mark.parametrize("length", range(1, 20))
def test_every_stretch_has_a_path(length):
    for candidates in (Grid(0.05, 0.06, 0.02), Landmarks(0.03, 0.07, spacing=0.01)):
        assert any(all_paths(candidates.build(speech_of([length]))))


def test_blocks_hold_whole_stretches():
    lattice = Grid().build(speech_of([90, 300, 25, 25, 200]))
    blocks = lattice.blocks(700)
    np.testing.assert_array_equal(blocks.rows(), np.arange(len(lattice)))
    assert len(blocks) > 1 and set(blocks.start) <= set(lattice.stretches.start)


def test_landmarks_keep_most_word_boundaries_with_few_spans(demo):
    lattice, words = Landmarks(dip_weight=5).build(demo.speech), demo.speech.spans(demo.words)
    inner = words.start[1:][words.start[1:] == words.end[:-1]]
    assert (abs(inner[:, None] - lattice.nodes).min(1) <= 4).mean() > 0.85
    assert len(lattice) < len(Grid().build(demo.speech)) / 10
    assert lattice.priors.max() == 5
