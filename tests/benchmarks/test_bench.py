import shutil

import pytest

from benchmarks.accuracy import bench as bench_module
from benchmarks.accuracy import provenance
from benchmarks.accuracy.bench import Run
from benchmarks.accuracy.columns import cells
from benchmarks.accuracy.weights import fitted
from benchmarks.common import timed_command
from benchmarks.copies import files_of, subset
from tests.benchmarks.conftest import calls, commit, write
from torchseg import TorchsegError


def trained(project, corpus=None, flags=()):
    """By a new call of the command."""
    (result,) = project.bench().train([Run("auto", corpus or project.digits, flags)])
    return result


def cache_of(result):
    return next(flag for flag in calls(result)[0] if flag.startswith("--hardware.cache="))


def test_a_run_takes_one_thread_and_is_made_once(project):
    first, same = project.bench().train([Run("auto", project.digits)] * 2)
    assert first == same == trained(project) and len(calls(first)) == 1
    assert first.metrics["threads"] == "1" and isinstance(cells(first.metrics, ["minutes"])[0], float)


def test_an_unfinished_run_is_resumed_and_has_no_cost(project):
    (project.digits / "fail").touch()
    with pytest.raises(TorchsegError, match="the disk is full"):
        trained(project)
    (project.digits / "fail").unlink()
    result = trained(project)
    first, second = calls(result)
    assert first == second and "--resume" in second
    assert cells(result.metrics, ["wer", "minutes", "peak_gb"]) == [12.34, "resumed", "resumed"]


def test_a_deleted_run_is_made_again_from_an_empty_cache(project):
    folder = trained(project).folder
    write(entry := folder.with_suffix(".cache") / "entry", "")
    shutil.rmtree(folder)
    result = trained(project)
    assert cache_of(result).endswith(str(entry.parent)) and not entry.exists()
    assert result.metrics["minutes"] is not None


def test_a_commit_of_docs_keeps_the_runs(project):
    before = trained(project)
    commit(project.root, {"docs/other.md": "text"})
    assert trained(project) == before and len(calls(before)) == 1


@pytest.mark.parametrize("file", ["torchseg/new.py", "configs/auto.yaml"])
def test_a_commit_of_code_starts_again(project, file):
    before = trained(project)
    commit(project.root, {file: "# changed"})
    assert trained(project).folder.parent != before.folder.parent


def test_other_settings_audio_or_processors_do_not_share_a_run(project, tmp_path, monkeypatch):
    other = shutil.copytree(project.digits, tmp_path / "other" / "digits")
    write(other / "audio" / "ann" / "a.wav", "noise")
    results = [trained(project), trained(project, flags=("--seed=1",)), trained(project, other)]
    monkeypatch.setattr(provenance, "processor", lambda: "another")
    results.append(trained(project))
    assert len({result.folder for result in results}) == len(set(map(cache_of, results))) == 4


def test_a_run_after_another_uses_its_cache(project):
    (result,) = project.bench().train([Run("auto", project.digits, ("--seed=1",), after=Run("auto", project.digits))])
    assert len(list(project.out.glob("*/*/metrics.json"))) == 2
    assert cache_of(result) == cache_of(trained(project))


def test_a_run_during_which_the_code_changed_is_discarded(project, monkeypatch):
    def edited_meanwhile(*arguments, **options):
        write(project.root / "torchseg" / "new.py", "")
        return timed_command(*arguments, **options)

    monkeypatch.setattr(bench_module, "timed_command", edited_meanwhile)
    with pytest.raises(TorchsegError, match="the code has changed"):
        trained(project)
    assert not list(project.out.rglob("*.json"))


def test_copies_are_kept_apart_by_their_settings(project):
    whole, empty = (project.bench().copy(subset, project.digits, files) for files in (files_of(project.digits), []))
    assert len(files_of(whole)) == 1 and not files_of(empty)


def test_the_script_for_weights_gets_the_finished_runs(project):
    commit(project.root, {"scripts/fit_weights.py": "import sys; print(*sys.argv[1:], sep='|')"})
    printed = fitted(project.bench(), "confidence", [Run("auto", project.digits)])
    assert printed == f"confidence|{trained(project).folder}\n"
    commit(project.root, {"scripts/fit_weights.py": "raise SystemExit(3)"})
    with pytest.raises(TorchsegError, match="status 3"):
        fitted(project.bench(), "confidence", [])
