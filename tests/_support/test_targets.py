"""The kernels, compiled for processors with narrower registers, where their tiles have other shapes."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import torch
from numba.core.registry import cpu_target
from scipy.special import logsumexp

from tests.dtw.oracle import expected, ragged_case
from tests.helpers import ROOT
from tests.lexicon import test_mixtures as mixtures
from torchseg._support.compiled.simd import WIDTH
from torchseg.dtw import Projection, dtw
from torchseg.lexicon import BayesianGMM


def check_kernels():
    case = ragged_case(4, spans=100)
    costs = expected(*case)
    np.testing.assert_allclose(dtw(*case), costs, atol=2e-6)
    found = dtw(*case, quantise=True, projection=Projection(1.0, torch.eye(37)))
    np.testing.assert_allclose(found, np.exp(-(costs**2) / 2), atol=1e-3)

    lexicon = BayesianGMM(8, mixtures.VARIANCE, mixtures.CONCENTRATION, mixtures.STRENGTH)
    lexicon.reset(mixtures.HELD, mixtures.CLUSTERS)
    scores = [logsumexp(mixtures.scipy_joint(x, mixtures.FINITE)) for x in mixtures.NEW.numpy()]
    np.testing.assert_allclose(lexicon(mixtures.NEW), scores, atol=2e-5)
    print(*cpu_target.target_context.codegen().magic_tuple(), WIDTH)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 targets")
@pytest.mark.parametrize(("name", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_kernels_are_right_on_other_targets(name, features):
    target = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    code = "from tests._support.test_targets import check_kernels; check_kernels()"
    used = subprocess.check_output([sys.executable, "-c", code], env=target, cwd=ROOT, text=True)
    assert name in used and "avx512" not in used
    assert used.split()[-1] == "8"
