import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
import torch

from tests.dtw.oracle import expected, ragged_case
from tests.fake_device import fake_device
from tests.helpers import ROOT, needs_cuda
from torchseg.dtw import Projection, References, dtw

triton = pytest.importorskip("triton")


def test_equals_a_double_loop_in_the_interpreter():
    code = """
import numpy as np
from tests.dtw.oracle import expected, ragged_case
from torchseg.dtw import antidiagonal, dtw, gpu
for seed, longest, double in [(0, 13, True), (1, 7, False), (2, 1, True), (3, 17, True)]:
    case = ragged_case(seed, spans=12, references=11, longest=longest, frames=20)
    found = dtw(*case, double_diagonal=double, backend=lambda problem: antidiagonal.solve(problem, gpu.last_columns))
    np.testing.assert_allclose(found, expected(*case, double), atol=2e-6)
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"TRITON_INTERPRET": "1"}, cwd=ROOT, check=True)


@pytest.mark.parametrize("capability", [80, 90])
def test_compiles_for_real_devices(capability):
    from triton.backends.compiler import GPUTarget

    from torchseg.dtw import gpu

    constants = {"DOUBLE_DIAGONAL": True, "REFERENCES": 8, "COLUMNS": 128}
    kinds = ["*fp32", "*i64", "*i64", "*fp32", *["i32"] * 4, *["constexpr"] * 3]
    source = triton.compiler.ASTSource(gpu.sweep, dict(zip(gpu.sweep.arg_names, kinds, strict=True)), constants)
    compiled = triton.compile(source, target=GPUTarget("cuda", capability, 32))
    assert f"sm_{capability}" in compiled.asm["ptx"] and compiled.asm["cubin"]


@pytest.mark.parametrize("fault", ["missing", "no compiler", None])
def test_cuda_takes_triton_or_says_once_why_not(fault, monkeypatch):
    from torchseg.dtw import antidiagonal, cuda, gpu

    kernel = Mock(side_effect=RuntimeError("Failed to find C compiler") if fault else antidiagonal.last_columns)
    monkeypatch.setattr(gpu, "last_columns", kernel)
    monkeypatch.setattr(cuda, "_failures", [])
    monkeypatch.setattr(cuda, "log", log := Mock())
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "triton", None)
        monkeypatch.delitem(sys.modules, "torchseg.dtw.gpu")
        monkeypatch.delattr("torchseg.dtw.gpu")
    frames, spans, references = ragged_case(0, spans=12, references=11, longest=9, frames=20)
    costs = expected(frames, spans, references)
    with fake_device("cuda"):
        for _ in range(2):
            found = dtw(frames.to("cuda"), spans, References(references.frames.to("cuda"), references.lengths))
            np.testing.assert_allclose(found.cpu(), costs, atol=2e-6)
    assert kernel.call_count == {"missing": 0, "no compiler": 1, None: 2}[fault]
    assert log.warning.call_count == bool(fault)


@needs_cuda
def test_equals_a_double_loop_on_cuda():
    frames, spans, references = ragged_case(0, spans=200, longest=40, frames=300)
    costs = expected(frames, spans, references)
    case = (frames.cuda(), spans, References(references.frames.cuda(), references.lengths))
    np.testing.assert_allclose(dtw(*case).cpu(), costs, atol=1e-4)
    found = dtw(*case, projection=Projection(1.0, torch.eye(37).cuda()))
    np.testing.assert_allclose(found.cpu(), np.exp(-(costs**2) / 2), atol=1e-4)
