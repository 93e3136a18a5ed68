import os
import subprocess
import sys
import zipfile

import pytest

from tests.helpers import ROOT, TINY
from torchseg.runner.settings.recipe import DEMO_FOLDER


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, unpacked where Python cannot write beside the source, as in a read-only installation."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT],
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    for package in list((folder / "site").rglob("__init__.py")):
        package.with_name("__pycache__").touch()  # a file in the way stops root too
    return folder / "site"


def torchseg(installed, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": str(folder / "cache")}
    return subprocess.check_output(
        [sys.executable, "-m", "torchseg", *arguments], cwd=folder, env=environment, text=True
    )


def test_the_wheel_runs_the_demo_elsewhere_and_compiles_only_for_work(installed, tmp_path):
    assert "--lexicon" in torchseg(installed, tmp_path, "train", "--help")
    assert not list(tmp_path.rglob("*.nbc"))
    torchseg(installed, tmp_path, "train", *TINY, "--embedder=Downsample", "--rounds=1")
    assert (tmp_path / "runs" / "demo-1" / "report" / "index.html").exists()
    assert list((tmp_path / "cache" / "numba").rglob("paths.sample_path*.nbc"))


def test_general_help_does_not_import_torch():
    code = "import sys, torchseg.cli; torchseg.cli._parser().format_help(); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_demo_corpus_is_small():
    assert sum(path.stat().st_size for path in DEMO_FOLDER.rglob("*") if path.is_file()) < 2_000_000
