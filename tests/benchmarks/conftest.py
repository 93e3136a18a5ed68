import json
import subprocess
from types import SimpleNamespace

import pytest

from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.provenance import Provenance

# Stands in for the command line. The run fails halfway if its corpus holds a file named "fail".
FAKE_TORCHSEG = """
import json, os, sys
from pathlib import Path

flags = dict(argument[2:].split("=", 1) for argument in sys.argv[1:] if "=" in argument)
out = Path(flags["out"])
out.mkdir(exist_ok=True)
with (out / "calls.txt").open("a") as calls:
    print(json.dumps(sys.argv[1:]), file=calls)
if Path(flags["data.path"]).with_name("fail").exists():
    sys.exit("torchseg: the disk is full")
(out / "metrics.json").write_text(json.dumps({"wer": 12.34, "threads": os.environ["OMP_NUM_THREADS"]}))
"""
PAGE = """Before.

<!-- table first -->
<!-- end of table -->

Between.

<!-- table second -->

old figures

<!-- end of table -->
"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def git(root, *arguments):
    settings = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *settings, *arguments], cwd=root, text=True).strip()


def commit(root, files):
    for name, text in files.items():
        write(root / name, text)
    git(root, "add", "--all")
    git(root, "commit", "--quiet", "--message", "Change")
    return git(root, "rev-parse", "--short", "HEAD")


def calls(result):
    """The arguments of each process that worked on a run."""
    return [json.loads(line) for line in (result.folder / "calls.txt").read_text().splitlines()]


@pytest.fixture
def project(tmp_path):
    """A repository with a stand-in for torchseg, and a corpus named digits."""
    root, corpora, out = tmp_path / "project", tmp_path / "corpora", tmp_path / "out"
    git(tmp_path, "init", "--quiet", root.name)
    code = {"torchseg/__init__.py": "", "torchseg/__main__.py": FAKE_TORCHSEG, "configs/auto.yaml": "rounds: 1"}
    commit(root, code | {"docs/results.md": PAGE, ".gitignore": "__pycache__/"})
    write(corpora / "digits" / "audio" / "ann" / "a.wav", "sound")
    write(corpora / "digits" / "words.wrd", "a 0.0 0.5 one\n")
    return SimpleNamespace(
        root=root,
        corpora=corpora,
        out=out,
        digits=corpora / "digits",
        page=root / "docs" / "results.md",
        bench=lambda: Bench(Provenance.of(root), corpora, out, jobs=2),
    )
