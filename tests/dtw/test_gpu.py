import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from tests.dtw.oracle import expected, ragged_case
from tests.helpers import ROOT, needs_cuda
from torchseg.dtw import Projection, References, dtw
from torchseg.dtw.costs import backend_for

triton = pytest.importorskip("triton")


def test_equals_a_double_loop_in_the_interpreter():
    code = """
import numpy as np
from tests.dtw.oracle import expected, ragged_case
from torchseg.dtw import dtw, gpu
for seed, longest, double in [(0, 13, True), (1, 7, False), (2, 1, True), (3, 17, True)]:
    case = ragged_case(seed, spans=12, references=11, longest=longest, frames=20)
    found = dtw(*case, double_diagonal=double, backend=gpu.solve)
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


def test_is_chosen_on_cuda():
    assert backend_for(torch.device("cuda")).__module__ == "torchseg.dtw.gpu"


@needs_cuda
def test_equals_a_double_loop_on_cuda():
    frames, spans, references = ragged_case(0, spans=200, longest=40, frames=300)
    costs = expected(frames, spans, references)
    case = (frames.cuda(), spans, References(references.frames.cuda(), references.lengths))
    np.testing.assert_allclose(dtw(*case).cpu(), costs, atol=1e-4)
    found = dtw(*case, projection=Projection(1.0, torch.eye(37).cuda()))
    np.testing.assert_allclose(found.cpu(), np.exp(-(costs**2) / 2), atol=1e-4)
