"""Two warm workers against one."""

import warnings

import joblib
from harness import Figure, race, timed
from models import Volatility, daily_returns

import smckit

CORES = 2


def measure():
    model, data = Volatility(), daily_returns(5000)
    calls = {
        "sweep of 32 filters, 10,000 particles, 1,000 steps": lambda n_jobs: smckit.sweep(
            smckit.filter, model, data[:1000], n_particles=10_000, replicates=32, n_jobs=n_jobs
        ),
        "segmented likelihood, 100,000 particles, 5,000 steps": lambda n_jobs: (
            smckit.log_likelihood(
                model, data, method="segmented", n_particles=100_000, n_jobs=n_jobs
            )
        ),
        "segmented smoothing, 2,000 particles, 5,000 steps": lambda n_jobs: smckit.smooth(
            model, data, n_particles=2000, n_jobs=n_jobs
        ),
        "for comparison, joblib alone on 32 such filters": lambda n_jobs: joblib.Parallel(n_jobs)(
            joblib.delayed(_discarded)(model, data[:1000]) for _ in range(32)
        ),
    }
    for position, (name, call) in enumerate(calls.items()):
        one, two = race({n_jobs: timed(call, n_jobs) for n_jobs in (1, 2)}, rounds=4).values()
        limits = {"least": 1.7} if position < 2 else {}
        yield Figure(name, one / two, "x", detail=f"{one:.2f} / {two:.2f} s", **limits)
    joblib.externals.loky.get_reusable_executor().shutdown()


def _discarded(model, data):
    with warnings.catch_warnings(action="ignore"):
        smckit.filter(model, data, n_particles=10_000)
