from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import planted
from tests.stages.test_stages import rounds, saved
from torchseg import Segmentation
from torchseg.corpus.annotations.examples import Examples
from torchseg.stages.base import Analysis
from torchseg.stages.context import Context
from torchseg.stages.supervision.inserting import inserted
from torchseg.stages.supervision.naming import Naming

SPEECH, WORDS = planted()


def some(word, count, name, first=0):
    return [token._replace(cluster=name) for token in WORDS[WORDS.cluster == word][first : first + count]]


def named(clusters, words, wrong=()):
    """Each token's name, in training and if the speech is given again."""
    context, stage, restored = Context(), Naming(), Naming()
    context.examples = Examples(Segmentation.of(sorted(words)), Segmentation.of(wrong))
    learned = stage.learn(given := Analysis(SPEECH, replace(WORDS, cluster=clusters)), context).segmentation
    restored.restore(saved(stage.state_dict()))
    labels = learned.cluster.tolist(), restored.transform(given).segmentation.cluster.tolist()
    return stage, *(np.array([Naming.names_of(own).get(row, "") for row in range(len(own))]) for own in labels)


def test_one_name_merges_clusters_and_the_others_stay_nameless():
    halves = np.where((WORDS.cluster == 0) & (np.arange(len(WORDS)) > 300), 99, WORDS.cluster)
    _, *found = named(halves, some(0, 1, "7") + some(0, 1, "7", first=-2))
    assert all((names == np.where(WORDS.cluster == 0, "7", "")).all() for names in found)


def test_a_mislabelled_example_keeps_its_name_and_spreads_it_nowhere():
    stage, learned, applied = named(WORDS.cluster, some(0, 4, "a") + some(0, 1, "b", first=4) + some(1, 4, "b"))
    assert learned[WORDS.cluster == 0].tolist().count("b") == 1 and set(applied[WORDS.cluster == 0]) == {"a"}
    assert stage.checks_of(["=a", "=b", "#5"]).tolist() == [[3, 1], [3, 0], [0, 0]]


def test_two_attested_words_in_one_cluster_are_parted():
    _, *found = named(WORDS.cluster.clip(1), some(0, 3, "a") + some(1, 5, "b"))
    assert all((names == np.array(["a", "b", ""])[WORDS.cluster.clip(max=2)]).all() for names in found)


def test_a_tie_goes_to_the_word_that_the_cluster_is_like():
    for stray, name in ((0, "a"), (2, "c")):
        clusters = WORDS.cluster.copy()
        clusters[np.argmax(WORDS.cluster == stray)] = 1
        assert set(named(clusters, some(stray, 1, name) + some(1, 1, "b"))[1][WORDS.cluster == 1]) == {"b"}


def test_a_wrong_token_loses_only_that_name():
    wrong = some(0, 1, "a", first=3) + some(0, 1, "b", first=4) + some(0, 1, "", first=5)
    assert named(WORDS.cluster, some(0, 2, "a"), wrong)[1][WORDS.cluster == 0][:6].tolist() == [*"aaa", "", *"aa"]


@pytest.mark.parametrize("seed", range(20))
def test_examples_are_inserted_whole_and_nothing_overlaps(seed):
    random = np.random.default_rng(seed)
    ours, theirs = (random.uniform(0.03, 0.6, 30).cumsum().round(3) for _ in range(2))
    tokens = Segmentation.of(("u", *ours[row : row + 2], "token") for row in range(29))
    examples = Segmentation.of(("u", *theirs[row : row + 2], "word") for row in range(29) if random.random() < 0.3)
    found = inserted(examples, tokens, 0.02, 0.1)
    assert list(found[found.cluster == "word"]) == list(examples) and (found.start[1:] >= found.end[:-1]).all()
    apart = [own for own in tokens if ((examples.end < own.start - 0.02) | (examples.start > own.end + 0.02)).all()]
    assert set(apart) <= set(found)


@pytest.mark.parametrize("sampler", ["GibbsSampler", "BigramSampler"])
def test_examples_stay_fixed_in_every_sweep_and_new_words_are_found(sampler, small):
    context, steps, words = Context(), [], small.words[::7]
    context.examples, context.report_step = Examples(words), steps.append
    rounds("--embedder=Downsample", "--rounds=1", f"--sampler={sampler}").learn(Analysis(small.speech), context)
    in_frames, seen = small.speech.segmentation(small.speech.spans(words), words.cluster), set()
    for step in steps:
        clusters = {token[:3]: token.cluster for token in step.segmentation}
        seen |= {(word.cluster, clusters[word[:3]]) for word in in_frames}
    assert len(seen) == len(set(words.cluster)) == len({cluster for _, cluster in seen}) and len(steps) >= 6
    assert set(clusters.values()) - {cluster for _, cluster in seen}


def test_no_name_spreads_to_a_cluster_whose_examples_mostly_have_others():
    examples = some(0, 3, "a") + [token for word in range(1, 6) for token in some(word, 1, f"other {word}")]
    _, learned, applied = named(WORDS.cluster.clip(5), examples)
    assert set(applied) == {""} and (learned != "").sum() == len(examples)
