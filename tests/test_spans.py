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
