import pytest
import yaml

from tests.helpers import cli, refusal
from tests.runner.settings.test_configs import config
from torchseg.runner.settings.parsing import arguments_for
from torchseg.runner.settings.presets import flattened

AUTO = "--config=auto"


def changes(*flags):
    before, after = flattened(config(AUTO).resolved), flattened(config(*flags).resolved)
    assert before.keys() == after.keys()
    return {key: after[key] for key in after if after[key] != before[key]}


def test_only_the_named_settings_change():
    overrides = [
        "graph_clustering.merge=7e-1",
        "BoundaryLearning.span_matching.slices.dim=20",
        "frequent_words.hmm={passes: 3}",
        "teaching.classifier.dilations=[1, 1, 2, 5]",
        "preparation_1.weight=2",
        "supervision.steps=9",
        "boundary_learning.word_duration=null",
        "boundary_learning.word_duration=0.4",
        "lexicon.variance=0.5",
    ]
    assert changes(*(f"--set={own}" for own in overrides), "--set", "seed=3", AUTO, "--set=lexicon.variance=0.25") == {
        "preparation.0.weight": 2,
        "preparation.4.word_duration": 0.4,
        "preparation.4.span_matching.slices.dim": 20,
        "preparation.5.steps": 9,
        "preparation.5.classifier.dilations.3": 5,
        "refinement.0.merge": 0.7,
        "refinement.1.hmm.passes": 3,
        "lexicon.variance": 0.25,
        "seed": 3,
    }


def test_files_and_python_set_stages_too_and_the_last_wins(tmp_path):
    (tmp_path / "mine.yaml").write_text("include: auto\nset: {boundary_learning.rounds: 7, frequent_words.chains: 1}")
    from_python = arguments_for({"config": tmp_path / "mine.yaml", "set": {"frequent_words.chains": 2}})
    assert changes(*from_python) == {"preparation.4.rounds": 7, "refinement.1.chains": 2}


def test_a_single_refinement_and_the_printed_config():
    printed = cli("train", "--config=small-vocab", "--print_config", "--set=hmm_refinement.cycles=2").out
    assert yaml.safe_load(printed)["refinement"]["init_args"]["cycles"] == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            ["--set=boundary_lerning.rounds=1"],
            "no stage or key named boundary_lerning; did you mean boundary_learning?",
        ),
        (["--set=boundary_learning.round=1"], "boundary_learning has no setting round; did you mean rounds?"),
        (["--set=boundary_learning.paths.x=1"], "boundary_learning.paths has no setting x; it has min_duration, "),
        (["--set=boundary_learning.rounds.x=1"], "rounds has no setting x; it has none"),
        (["--set=boundary_learning.paths.beam=0"], "boundary_learning: beam must be positive, not 0.0"),
        (["--set=frequent_words.hmm={passes: 0}"], "frequent_words: passes must be positive"),
        (["--set=frequent_words.hmm.passes=null"], "Got value: None"),
        (["--set=frequent_words.chains=null"], "cannot be null"),
        (["--set=boundary_learning.rounds=many"], "--set boundary_learning.rounds: Expected a <class 'int'>"),
        (["--set=boundary_learning=3"], "as in boundary_learning.KEY=VALUE"),
        (["--set", "boundary_learning.rounds"], "expected STAGE.KEY=VALUE"),
        (["--boundary_learning.rounds=3"], "did you mean --set boundary_learning.rounds=VALUE?"),
        (["--refinement+=GraphClustering", "--set=graph_clustering.dim=9"], "refinement_1 or refinement_3"),
    ],
)
def test_mistakes(flags, message):
    assert message in refusal("train", AUTO, "--data.path=x", *flags)
