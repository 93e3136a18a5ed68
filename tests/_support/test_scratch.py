import errno
import os
import subprocess
import sys
import time

import psutil
import pytest
import torch

from torchseg._support import scratch
from torchseg.features import Normalisation

linux = pytest.mark.skipif(not psutil.LINUX, reason="reads Linux's account of memory")


@pytest.fixture
def cramped(monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY", 1000)
    monkeypatch.setattr(scratch, "BLOCK", 5000)


def test_a_large_matrix_is_whole_writable_and_leaves_no_file(cramped, tmp_path):
    parts = [torch.randn(rows, 7) for rows in (5, 0, 300, 41)]
    with scratch.kept_in(tmp_path):
        matrix = scratch.joined(iter(parts))
    assert torch.equal(matrix.mul_(2), 2 * torch.cat(parts)) and not list(tmp_path.iterdir())
    if psutil.LINUX:
        assert any(own.path.startswith(str(tmp_path)) for own in psutil.Process().memory_maps())


@linux
def test_touched_pages_are_handed_back_and_keep_their_values(monkeypatch, tmp_path):
    def resident():
        return sum(own.rss for own in psutil.Process().memory_maps() if own.path.startswith(str(tmp_path)))

    monkeypatch.setattr(scratch, "IN_MEMORY", 0)
    monkeypatch.setattr(scratch, "_RESIDENT", 2**60)
    with scratch.kept_in(tmp_path):
        matrix = scratch.zeros(2**18, 4).fill_(3)
        assert resident() == matrix.nbytes
        monkeypatch.setattr(scratch, "_RESIDENT", 0)
        for _ in range(600):
            if not resident():
                break
            time.sleep(0.05)
        assert resident() == 0 and (matrix == 3).all()


def test_normalising_in_blocks_changes_nothing(demo, request):
    settings = {"warp": True, "deltas": 0.7, "follow_pace": True, "local_mean": 2.0}
    expected = Normalisation(**settings).fit(demo.raw)
    request.getfixturevalue("cramped")
    torch.testing.assert_close(Normalisation(**settings).fit(demo.raw).frames, expected.frames, atol=1e-4, rtol=0)


@linux
@pytest.mark.parametrize("call", ["files.save(folder / 'a.pt', {'a': big})", "scratch.joined([big])"])
def test_a_write_that_fails_names_the_place_and_the_cause(call, tmp_path):
    script = f"""
import pathlib, resource, signal, torch
from torchseg._support import files, scratch
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
folder, big, scratch.IN_MEMORY = pathlib.Path({str(tmp_path)!r}), torch.ones(10**5, 4), 0
with scratch.kept_in(folder):
    {call}
"""
    last = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()[-1]
    assert last.startswith("OSError") and os.strerror(errno.EFBIG) in last and str(tmp_path) in last
    assert not list(tmp_path.iterdir())
