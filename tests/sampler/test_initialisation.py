import numpy as np

from benchmarks.pairs import same_word_sequences
from torchseg.lattice import Grid
from torchseg.results.metrics import Scorer
from torchseg.sampler import Initialisation
from torchseg.sampler.discovery import TermDiscovery


def initial_scores(demo, initialisation):
    lattice = Grid().build(demo.speech)
    tokens, clusters = initialisation.tokens(
        demo.speech, lattice, 15, np.random.default_rng(0), initialisation.terms(demo.speech)
    )
    spans = lattice.spans(tokens)
    np.testing.assert_array_equal(spans.rows(), demo.speech.stretches.rows())
    return Scorer(demo.words)(demo.speech.segmentation(spans, clusters))


def test_discovered_pairs_are_the_same_words(demo):
    pairs = TermDiscovery().pairs(demo.speech)
    assert len(pairs.cost) > 200
    assert (
        same_word_sequences(pairs.first, pairs.second, demo.speech.spans(demo.words), demo.words.cluster).mean() > 0.8
    )
    shuffled = pairs.second[np.random.default_rng(0).permutation(len(pairs.cost))]
    assert same_word_sequences(pairs.first, shuffled, demo.speech.spans(demo.words), demo.words.cluster).mean() < 0.3


def test_discovery_seeds_better_boundaries_than_chance(demo):
    seeded, random = (initial_scores(demo, Initialisation(discovery)) for discovery in (TermDiscovery(), None))
    assert seeded["boundary_f"] > random["boundary_f"] + 20


def test_a_class_file_seeds_boundaries_and_optionally_clusters(demo, tmp_path):
    classes = [demo.words[rows] for rows in demo.words.by_cluster().values()]
    members = ["".join(f"{name.split('/')[1]} {start} {end}\n" for name, start, end, _ in own) for own in classes]
    (tmp_path / "terms.class").write_text("".join(f"Class {number}\n{lines}\n" for number, lines in enumerate(members)))
    plain, both = (
        initial_scores(demo, Initialisation(None, str(tmp_path / "terms.class"), seed)) for seed in (False, True)
    )
    assert plain["boundary_f"] > 90 and plain["purity"] < 40
    assert both["lexicon_f"] > 90
