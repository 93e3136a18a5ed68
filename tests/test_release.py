import pytest

from tests.helpers import ROOT
from tests.surface import surface
from torchseg.embedders import Downsample

RELEASES = sorted((ROOT / "tests" / "data").glob("release-*.txt"))


def lost(release):
    return set(release.read_text().splitlines()) - surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_has_disappeared(release):
    assert not lost(release)


def test_a_lost_argument_or_method_is_noticed(monkeypatch):
    monkeypatch.setattr(Downsample, "__init__", lambda self, slices=10: None)
    monkeypatch.delattr("torchseg.model.Model.search")
    assert {"argument torchseg.embedders.Downsample 2 dim", "member torchseg.Model.search"} <= lost(RELEASES[0])


def test_released_imports_still_work():
    for line in (ROOT / "tests" / "data" / "released-imports.txt").read_text().splitlines():
        exec(line, {})
