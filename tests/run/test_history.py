import os
import subprocess
import sys

SCRIPT = """
import numba, smckit
numba.njit(lambda x: x**2, error_model="numpy", fastmath={fast})(1.5)
for n in (20, 12_000):
    result = smckit.filter("stochastic-volatility", [0.5, 1, 2, 1, 0, -1], n_particles=n, seed=1)
    print([values.to_numpy().tolist() for values in result.values()])
"""


def test_the_bits_do_not_depend_on_what_a_process_compiled_before(tmp_path):
    def run(fast):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / str(fast))}
        command = [sys.executable, "-c", SCRIPT.format(fast=fast)]
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    assert run(False) == run(True)
