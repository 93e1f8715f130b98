"""With the JIT off, awkward samples give what the compiled kernels give."""

import os
import subprocess
import sys

import numpy as np
import pytest

from xwasp._kernels.subseasonal.bjp import fit_joint
from xwasp._kernels.subseasonal.field_patterns import patterns
from xwasp._kernels.subseasonal.gibbs import Chain
from xwasp._kernels.subseasonal.mixture_weights import merging_weights
from xwasp._kernels.subseasonal.sample_sums import cut_samples


def awkward_results():
    """Every pairing of constant, absent, all but dry, two-valued and wildly skewed series."""
    amounts = np.random.default_rng(0).gamma(0.5, 5, 16)
    rows = np.arange(16)
    y = np.array([amounts, 0 * amounts, np.nan * amounts, rows == 3, amounts > 1, amounts**20])
    x = np.tile(y, (len(y), 1, 1))
    seeds = np.arange(len(y), dtype=np.uint64)
    years = rows // 4
    trains = years != np.arange(4)[None, :, None]
    results = []
    for limit in (-np.inf, 0.0):
        settings = {"limits": np.full(len(y) + 1, limit), "seeds": seeds, "chain": Chain(2, 3, 1)}
        results += fit_joint(x, y, **settings)
        results.append(merging_weights(x, y, years, trains, **settings))
    for response in y:
        results += patterns(y.T, rows, response, cut_samples(trains[0], rows, years), 0.05)
    return results


@pytest.mark.slow
def test_interpreted_kernels_agree(tmp_path):
    path = tmp_path / "results.npz"
    script = (
        f"import numpy, {__name__} as test; numpy.savez({str(path)!r}, *test.awkward_results())"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    with np.load(path) as interpreted:
        for name, compiled in zip(interpreted, awkward_results(), strict=True):
            np.testing.assert_allclose(interpreted[name], compiled, rtol=1e-5, atol=1e-6)
