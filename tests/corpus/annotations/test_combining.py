from torchseg import Segmentation
from torchseg.corpus.annotations.combining import overlaid, with_aligned
from torchseg.corpus.annotations.examples import Examples


def tokens(*rows):
    return Segmentation.of(("u", *row) for row in rows)


def rows(segmentation):
    return [row[1:] for row in segmentation]


def test_the_later_examples_hold(caplog):
    earlier = Examples(tokens((0, 1, "a"), (1, 2, "b"), (2, 3.05, "c"), (5, 6, "e")), tokens((3, 4, "d"), (7, 8, "f")))
    later = Examples(tokens((0.02, 1, "a"), (1, 2, "x"), (3, 4, "d")), tokens((5, 6, "e")))
    found = overlaid(earlier, later, "second.tsv")
    assert rows(found.words) == [(0.02, 1, "a"), (1, 2, "x"), (2, 3, "c"), (3, 4, "d")]
    assert rows(found.wrong) == [(5, 6, "e"), (7, 8, "f")]
    assert "second.tsv replaced 2 other examples" in caplog.text


def test_glosses_follow_their_names(caplog):
    earlier = Examples(tokens((0, 1, "a"), (1, 2, "b"), (2, 3, "c")), glosses={"a": "A", "b": "B", "c": "C"})
    later = Examples(tokens((0, 1, "a"), (1, 2, "b"), (2, 3, "x")), glosses={"b": "bee"}, unnamed=tokens((5, 6, "E")))
    found = with_aligned(overlaid(earlier, later, "second.tsv"), tokens((7, 8, "f")))
    assert found.glosses == {"a": "A", "b": "bee"} and rows(found.unnamed) == [(5, 6, "E")]
    assert "second.tsv replaced these glossed words, or their glosses: b 'B', c 'C'" in caplog.text


def test_a_file_that_is_given_twice_counts_once(caplog):
    examples = Examples(tokens((0, 1, "a"), (1, 1.03, "b")), tokens((3, 4, "d")), tokens((5, 9, "c d e")))
    assert list(overlaid(examples, examples, "again").everything) == list(examples.everything) and not caplog.text


def test_aligned_words_give_way_to_the_users_and_to_overlapping_speech(caplog):
    given = Examples(tokens((1, 2, "x")), sentences=tokens((0, 9, "a b c d"), (4, 6, "e f")))
    aligned = tokens((0, 1, "a"), (1, 2, "b"), (4, 6, "c"), (7, 8, "d"), (4.5, 5, "e"), (5, 5.5, "f"))
    found = with_aligned(given, aligned)
    assert rows(found.everything) == [(0, 1, "a"), (1, 2, "x"), (7, 8, "d")]
    assert "3 aligned words where sentences overlap" in caplog.text
