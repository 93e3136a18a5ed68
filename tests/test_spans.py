from itertools import groupby

import numpy as np
import pytest

from torchseg.spans import Spans


@pytest.mark.parametrize("seed", range(20))
def test_what_is_left_of_spans_equals_a_walk_through_their_frames(seed):
    random = np.random.default_rng(seed)
    spans = Spans.adjacent(random.integers(1, 9, 12))[random.random(12) < 0.7]
    starts = random.integers(0, 70, seed % 6)
    taken = Spans(starts, starts + random.integers(1, 7, len(starts)))
    expected = []
    for row, (start, end) in enumerate(spans):
        for is_taken, frames in groupby(range(start, end), set(taken.rows()).__contains__):
            if not is_taken and len(frames := list(frames)) >= min(3, end - start):
                expected.append(((frames[0], frames[-1] + 1), row))
    assert list(zip(*spans.outside(taken, 3), strict=True)) == expected


def test_a_span_in_seconds_is_extended_to_meet_what_is_taken_nearby():
    spans, taken = (
        Spans(np.array([0.5, 2.0]), np.array([1.0, 3.0])),
        Spans(np.array([1.01, 0.1]), np.array([1.5, 0.49])),
    )
    assert list(spans.outside(taken, 0.1, slack=0.02)[0]) == [(0.49, 1.01), (2.0, 3.0)]
    assert list(spans.outside(taken, 0.1)[0]) == list(spans)


def test_rows_outside_other_spans_equal_a_difference_of_sets():
    random = np.random.default_rng(0)
    for count in (0, 1, 5, 20):
        starts = random.integers(60, size=(2, count))
        ours, theirs = (Spans(own, own + random.integers(9, size=count)) for own in starts)
        assert ours.rows_outside(theirs).tolist() == sorted(set(ours.rows()) - set(theirs.rows()))
