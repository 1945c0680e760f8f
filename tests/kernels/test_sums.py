import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from smckit._kernels import sums
from smckit._kernels.weights import reweigh

SCRIPT = """
import hashlib, numpy as np, smckit
for engine in ("numpy", "compiled"):
    result = smckit.filter("ar1", np.sin(np.arange(40)), n_particles=1500, seed=1, engine=engine)
    print([hashlib.sha256(variable.values.tobytes()).hexdigest() for variable in result.values()])
"""


@numba.njit
def every_sum(x, y, n):
    steps = sums.step_products((x[1:], x, y[1:], y), n)
    return sums.sum_and_dot((x, y), n) + sums.even_powers((x,), n) + steps


@pytest.mark.parametrize("n", [0, 1, 7, 8, 15, 16, 17, 100])
def test_sums_are_numpys(n):
    both = np.random.default_rng(n).normal(size=(2, n + 1))
    (x, y), (s, m) = both[:, :n], np.diff(both)
    expected = np.sum([x, x * y, x**2, x**4, s * s, s * m, m**2, m**4], axis=1)
    np.testing.assert_allclose(every_sum(*both, n), expected, rtol=1e-12)


@pytest.mark.parametrize("n", [8, 12, 20])
def test_bits_do_not_depend_on_where_arrays_lie(n):
    results = set()
    for gap in range(40):
        arrays = np.empty((4, n + gap))[:, :n]
        arrays[:2] = np.random.default_rng(1).normal(size=(2, n))
        results.add((*reweigh(*arrays), arrays.tobytes()))
    assert len(results) == 1


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_bits_of_one_that_loads(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True)
        for _ in range(2)
    )
    assert (b"compiling" in first.stderr, b"compiling" in second.stderr) == (True, False)
    assert first.stdout == second.stdout != b""
