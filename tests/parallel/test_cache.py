import os
import subprocess
import sys

SCRIPT = """
import hashlib, smckit
model = "integrated-random-walk"
y = smckit.simulate(model, 30, seed=0).observation
for run in (smckit.filter, smckit.smooth):
    for name, values in run(model, y, seed=1).items():
        print(name, hashlib.sha256(values.to_numpy().tobytes()).hexdigest())
"""


def test_kernels_give_the_same_bits_when_just_compiled_and_from_the_cache(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    first, second = (
        subprocess.run([sys.executable, "-c", SCRIPT], text=True, check=True, **options)
        for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert "compiling" not in second.stderr
    assert first.stdout == second.stdout
