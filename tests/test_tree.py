"""Imports point up the list of packages in docs/development.md."""

import re

import pytest

from tests.helpers import ROOT

ORDER = [
    "_support",
    "corpus",
    "features",
    "dtw",
    "lattice",
    "embedders",
    "lexicon",
    "sampler",
    "stages",
    "results",
    "runner",
    "experiments",
]


def test_the_list_is_complete():
    assert {path.parent.name for path in (ROOT / "torchseg").glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_no_package_imports_a_later_one(package):
    source = "".join(path.read_text("utf-8") for path in (ROOT / "torchseg" / package).rglob("*.py"))
    imported = set(re.findall(r"^ *(?:from|import) torchseg\.(\w+)", source, re.MULTILINE))
    assert imported and not imported & set(ORDER[ORDER.index(package) + 1 :])
