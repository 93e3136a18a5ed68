import pytest

from benchmarks.accuracy.paper import STEPS
from tests.helpers import refusal
from torchseg import TorchsegError
from torchseg.runner.settings.parsing import parse
from torchseg.stages.hmm import HMMRefinement


def config(*flags):
    return parse([*map(str, flags), "--data.path=x"])


def test_the_constrained_preset_only_adds_to_the_papers():
    paper, constrained = (config("--config", name) for name in ("paper", "paper-constrained"))
    assert constrained.resolved["final_lexicon"] and constrained.resolved | {"final_lexicon": None} == paper.resolved
    assert constrained.out.name.startswith("paper-constrained-")


def test_the_exact_preset_has_the_published_numbers_and_the_measured_steps_lead_to_paper():
    exact = config("--config=paper-exact")
    embedder, prior = exact.recipe.embedder, exact.recipe.lexicon.prior
    assert (embedder.dim, embedder.references, embedder.neighbours, embedder.width) == (11, 8000, 30, 0.04)
    assert (embedder.regularisation, prior.variance, prior.mean_strength, exact.recipe.noise) == (2, 0.005, 0.05, 0.05)
    assert config("--config=paper", "--config=paper-exact").resolved == exact.resolved  # as `reproduce` gives them
    steps = [flag for flags in STEPS.values() for flag in flags]
    assert config("--config=paper-exact", *steps).resolved == config("--config=paper").resolved


def test_a_run_that_began_with_the_earlier_paper_goes_on_with_it(tmp_path):
    for version, expected in ((2, 2), (3, 1)):
        (tmp_path / "run.json").write_text(f'{{"format_version": {version}}}')
        embedder = config("--config=paper-constrained", f"--out={tmp_path}", "--resume").recipe.embedder
        assert embedder.merged_frames == expected


def test_a_file_includes_presets_and_its_neighbours(tmp_path):
    (tmp_path / "base.yaml").write_text("include: small-vocab\nseed: 3\nchains: 7\n")
    (tmp_path / "mine.yaml").write_text("chains: 4\ninclude: [paper, base.yaml]\nlexicon: {variance: 0.5}\n")
    recipe = config("--config", tmp_path / "mine.yaml").recipe
    assert (recipe.seed, recipe.chains, recipe.noise) == (3, 4, 0.1)
    assert (recipe.lexicon.initial_clusters, recipe.lexicon.prior.variance) == (60, 0.5)


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("include: mine.yaml", "base.yaml: include mine.yaml: a file cannot include itself"),
        ("include: papr", "base.yaml: include papr: neither a file nor a preset"),
        ("round: 3", "base.yaml: "),
    ],
)
def test_bad_includes(base, message, tmp_path):
    (tmp_path / "base.yaml").write_text(base)
    (tmp_path / "mine.yaml").write_text("include: base.yaml")
    assert message in refusal("train", "--config", tmp_path / "mine.yaml", "--data.path=x")


@pytest.mark.parametrize(
    "flags",
    [
        ["--refinement.cycles=3"],
        ["--refinement={cycles: 3}"],
        ["--refinement={init_args: {cycles: 3}}"],
        ["--refinement=HMMRefinement", "--refinement.cycles=3"],
        ["--config=small-vocab", "--refinement.init_args.cycles=3"],
    ],
)
def test_settings_of_a_refinement_without_a_class_are_the_hmms(flags):
    stages = config(*flags).recipe.stages()
    assert list(stages) == ["rounds", "refinement"] and stages["refinement"].cycles == 3


def test_refinements_are_appended_to_a_presets():
    flags = "--config=small-vocab", "--refinement+=HMMRefinement", "--refinement.cycles=2"
    _, first, second = config(*flags).recipe.stages().values()
    assert isinstance(first, HMMRefinement) and (first.cycles, second.cycles) == (8, 2)


@pytest.mark.parametrize("key", ["seed", "rounds"])
def test_a_setting_left_empty_is_named(key, tmp_path):
    (tmp_path / "mine.yaml").write_text(f"include: demo\n{key}:\n")
    assert f"{key} has no value" in refusal("train", "--config", tmp_path / "mine.yaml", "--data.path", "@demo")


def test_whisper_changes_the_features_alone():
    plain, whisper = (config("--config=auto", *more).resolved for more in ([], ["--config=whisper"]))
    assert {key for key in plain if plain[key] != whisper[key]} == {"features"}
    assert whisper["features"]["init_args"]["model"] == "openai/whisper-base"


def test_a_word_duration_reaches_the_stages_or_is_refused():
    stages = config("--config=auto", "--word_duration=0.6").recipe.stages(has_examples=True)
    assert stages["boundary learning"].duration == stages["teaching"].given_duration == 0.6
    with pytest.raises(TorchsegError, match="word_duration needs BoundaryLearning"):
        config("--config=paper", "--word_duration=0.6")
    with pytest.raises(TorchsegError, match="in seconds"):
        config("--config=auto", "--word_duration=600")


@pytest.mark.parametrize("flag", ["--lexicon.max_clusters=500", "--sampler=BigramSampler"])
def test_flags_for_the_parts_that_auto_had_get_those_parts_and_a_warning(flag, caplog):
    assert type(config("--config=auto", flag).recipe.lexicon).__name__ == "BayesianGMM"
    assert "parts that the preset had before" in caplog.text


def test_a_run_that_began_with_the_earlier_auto_goes_on_with_it(tmp_path):
    for version, lexicon in ((2, "BayesianGMM"), (3, "NearestTokens")):
        (tmp_path / "run.json").write_text(f'{{"format_version": {version}}}')
        assert type(config("--config=auto", f"--out={tmp_path}", "--resume").recipe.lexicon).__name__ == lexicon
