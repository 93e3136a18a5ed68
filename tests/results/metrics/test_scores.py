import json
import runpy

import numpy as np
import pytest
import torch

from tests.helpers import SHARED, cli, needs_shared, refusal
from torchseg import Segmentation
from torchseg.results.metrics import Scorer, TranscriptScorer
from torchseg.results.metrics.same_different import average_precision, same_different

WORDS = Segmentation.of([("a", 0, 1, "yes"), ("a", 1, 2, "no"), ("a", 2, 3, "yes"), ("b", 0, 1, "no")])


def write_words(path, words):
    path.write_text("".join(f"{name} {start:.3f} {end:.3f} {word}\n" for name, start, end, word in words))
    return path


def random_segments(random, names, labels):
    for name in names:
        edges = np.cumsum(random.choice([2, 4, 10, 20], random.integers(2, 12))) / 100
        kept = [(a, b) for a, b in zip(edges, edges[1:], strict=False) if random.random() < 0.85]  # noqa: RUF007
        yield from ((name, a, b, random.choice(labels).item()) for a, b in kept)


def test_a_case_worked_by_hand():
    found = Segmentation.of([("a", 0, 1.04, 5), ("a", 1.04, 1.5, 6), ("a", 1.5, 2, 7), ("a", 2, 3, 5), ("c", 0, 1, 9)])
    expected = {
        "wer": 50,
        "purity": 296 / 3,
        "boundary_f": 80,
        "token_f": 50,
        "coverage": 75,
        "pair_precision": 100,
        "clusters": 3,
        "lexicon_precision": 100,
        "lexicon_recall": 50,
        "lexicon_f": 200 / 3,
        "entry_precision": 0,
        "entries": 0,
        "possible_entries": 0,
    }
    assert Scorer(WORDS)(found) == pytest.approx(expected)
    assert Scorer(WORDS)(Segmentation.of([]))["wer"] == 100


def test_pair_precision_does_not_reward_tiny_clusters():
    apart, together = (Segmentation.of((*word[:3], n * step) for n, word in enumerate(WORDS)) for step in (1, 0))
    assert Scorer(WORDS)(apart)["purity"] == 100 and Scorer(WORDS)(apart)["pair_precision"] == 0
    assert Scorer(WORDS)(together)["pair_precision"] == pytest.approx(100 / 3)


@needs_shared
@pytest.mark.parametrize("seed", range(30))
def test_evaluate_agrees_with_the_acceptance_scorer(seed, tmp_path):
    random, peer = np.random.default_rng(seed), runpy.run_path(str(SHARED / "score.py"))
    names = [f"u{number}" for number in random.permutation(12)]
    words = write_words(tmp_path / "words.wrd", random_segments(random, names[:10], list("abcd")))
    Segmentation.of(random_segments(random, [f"s/{name}" for name in sorted(names[1:])], range(7))).write(
        tmp_path / "found.tsv"
    )
    ours = json.loads(cli("evaluate", tmp_path / "found.tsv", "--alignments", words, "--json").out)
    theirs = peer["score"](peer["read_segments"](tmp_path / "found.tsv"), peer["read_words"](words))
    assert {name: ours[name] for name in theirs} == theirs


def test_transcripts_alone_give_the_same_wer(demo):
    random, rows = np.random.default_rng(0), []
    for name, start, end, word in demo.words:
        luck, middle = random.random(), (start + end) / 2
        rows += (
            []
            if luck < 0.1
            else [(name, start, middle, word), (name, middle, end, "piece")]
            if luck < 0.18
            else [(name, start, end, word)]
        )
    texts = {name: [word.cluster for word in words] for name, words in demo.words.by_utterance().items()}
    found = Segmentation.of(rows)
    assert 10 < Scorer(demo.words)(found)["wer"] == pytest.approx(TranscriptScorer(texts)(found)["wer"])
    matrix, words, clusters = TranscriptScorer(texts).mapping_matrix(found, 10)
    assert all(
        words[row] == cluster for row, cluster in zip(matrix.argmax(0), clusters, strict=True) if cluster != "piece"
    )


def test_average_precision():
    assert average_precision(np.array([4, 3, 2, 1]), np.array([1, 0, 1, 0])) == pytest.approx((1 + 2 / 3) / 2)
    assert average_precision(np.zeros(4), np.array([1, 0, 0, 0])) == 0.25
    scores = same_different(torch.eye(2).repeat(2, 1), np.array(list("abab")), np.array([0, 0, 1, 1]))
    assert scores == pytest.approx({"average_precision": 100, "across_speakers": 100, "chance": 100 / 3})


def test_zerospeech_scores(tmp_path):
    spelling = {"yes": "js", "no": "no"}
    phones = [
        (name, start + n / 2, start + n / 2 + 0.5, phone)
        for name, start, _, word in WORDS
        for n, phone in enumerate(spelling[word])
    ]
    (tmp_path / "found.class").write_text("Class 1\na 0 1\na 2 3\na 1 2\n\n")
    files = [
        "--alignments",
        write_words(tmp_path / "w.wrd", WORDS),
        "--phones",
        write_words(tmp_path / "p.phn", [*phones, ("b", 1, 2, "SIL")]),
    ]
    scores = json.loads(cli("evaluate", tmp_path / "found.class", *files, "--json").out)
    assert (scores["ned"], scores["phone_coverage"], scores["type_f"]) == (66.7, 75, 100)


def test_alignments_of_another_corpus_are_refused(tmp_path):
    Segmentation.of([("other", 0, 1, 0)]).write(tmp_path / "found.tsv")
    assert "matches none" in refusal(
        "evaluate", tmp_path / "found.tsv", "--alignments", write_words(tmp_path / "w.wrd", WORDS)
    )


@needs_shared
@pytest.mark.parametrize("seed", range(10))
def test_lexicon_measures_agree_with_the_acceptance_scorer(seed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(SHARED)
    random, peer = np.random.default_rng(seed), runpy.run_path(str(SHARED / "score_lexicon.py"))
    true = list(random_segments(random, [f"u{number}" for number in range(200)], [f"w{n}" for n in range(150)]))
    found = [  # mostly right, with moved edges, wrong clusters and doubles
        (name, start + random.uniform(0, 0.3) * (end - start), end, int(word[1:]) if random.random() < 0.8 else 3)
        for name, start, end, word in true
        for _ in range(random.choice([0, 1, 2], p=[0.1, 0.85, 0.05]))
    ]
    Segmentation.of(found).write(tmp_path / "segments.tsv")
    rows = "".join(f"{cluster}\t{random.random():.3f}\n" for cluster in range(150))
    (tmp_path / "lexicon.tsv").write_text(f"cluster\tconfidence\n{rows}")
    words = write_words(tmp_path / "words.wrd", true)
    ours = json.loads(cli("evaluate", tmp_path / "segments.tsv", "--alignments", words, "--json").out)
    both = peer["read_segments"](tmp_path / "segments.tsv"), peer["read_words"](words)
    theirs = peer["score_lexicon"](*both)
    theirs["top_entries"] = peer["top_entries"](*both, peer["read_confidences"](tmp_path / "lexicon.tsv"))
    assert {name: ours[name] for name in theirs} == theirs and 0 < ours["top_entries"] < ours["entries"]
