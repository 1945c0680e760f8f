"""Linked islands: their error beside one filter's, and forty million particles on dask."""

import subprocess
import sys

import numpy as np
from harness import HERE, Figure
from models import Volatility, daily_returns

import smckit

CORES = 2
ISLANDS, EACH, RUNS = 8, 250, 12
ON_DASK = """
import resource, time
import distributed, joblib, smckit
from models import Volatility, simulated

data = simulated(Volatility(), 45)
with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
    with joblib.parallel_config(backend="dask"):
        start = time.perf_counter()
        smckit.filter(Volatility(), data, n_particles=40_000_000, engine="compiled",
                      interaction="linked-islands(n=16)", progress=False)
        print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def measure():
    sys.path.append(str(HERE.parent))
    from tests import oracles

    data = daily_returns(5000)
    exact = oracles.volatility(data).filtered

    def errors(interaction):
        options = {"n_particles": ISLANDS * EACH, "engine": "compiled", "seed": 0, "n_jobs": 2}
        runs = smckit.sweep(
            smckit.filter, Volatility(), data, interaction=interaction, replicates=RUNS, **options
        )
        gaps = runs.estimate.values - exact
        return np.mean(gaps**2), 100 * np.mean(abs(gaps) > 1.96 * runs.mcse.values)

    whole, _ = errors("adaptive")
    linked, missed = errors(f"linked-islands(n={ISLANDS})")
    unlinked, _ = errors(f"linked-islands(n={ISLANDS}, ess=0)")
    yield Figure("linked islands' squared error over one filter's", linked / whole, "x", most=1.5)
    yield Figure("unlinked islands'", unlinked / whole, "x")
    yield Figure("linked islands' intervals that miss", missed, "%", least=4, most=7)

    # A shell in between keeps the child from inheriting this process's peak.
    command = ["sh", "-c", '"$0" -W ignore -c "$1"; exit $?', sys.executable, ON_DASK]
    printed = subprocess.run(command, cwd=HERE, stdout=subprocess.PIPE, check=True).stdout
    seconds, peak = map(float, printed.split())
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    label = "40 million particles on dask: the caller's peak memory"
    yield Figure(label, megabytes, "MB", most=500, detail=f"45 steps in {seconds:.0f} s")
