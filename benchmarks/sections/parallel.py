"""Two warm workers, or threads, against one. All are compiled."""

import functools
import pickle
import time
from unittest import mock

import joblib
import psutil
from harness import Figure, race, timed
from models import Volatility, daily_returns

import smckit
from smckit._run._islands import _hosts

CORES = 2
ISLANDS = "linked-islands"


def measure():
    model, data = Volatility(), daily_returns(5000)

    def call(function, n_steps, n, **options):
        options |= {"n_particles": n, "engine": "compiled", "seed": 1}
        return functools.partial(function, model, data[:n_steps], **options)

    sweep = functools.partial(smckit.sweep, smckit.filter)
    yield from speed_up("sweep of 32 filters", call(sweep, 2000, 10_000, replicates=32))
    yield from speed_up("threads, 200,000 particles", call(smckit.filter, 1000, 200_000), None)
    islands = call(smckit.filter, 1000, 400_000, interaction=ISLANDS)
    yield from speed_up("linked islands, 400,000 particles", islands)
    yield from traffic(islands, 1000)
    yield from speed_up("segmented smoothing, 10,000 particles", call(smckit.smooth, 5000, 10_000))
    likelihood = call(smckit.log_likelihood, 5000, 100_000, method="segmented")
    yield from speed_up("segmented likelihood, 100,000 particles", likelihood)

    likelihood = call(smckit.log_likelihood, 2000, 100_000)
    runners = {
        "filter": timed(likelihood),
        "two-filter": timed(likelihood, method="two-filter", n_jobs=2),
    }
    one, two = race(runners).values()
    label = "two-filter on two workers, over filter on one"
    yield Figure(label, one / two, "x", least=1, detail=f"{one:.2f} / {two:.2f} s")
    joblib.externals.loky.get_reusable_executor().shutdown()


def speed_up(name, call, most_share=10):
    runners = {n_jobs: timed(call, n_jobs=n_jobs) for n_jobs in (1, 2)}
    one, two = race(runners, rounds=4).values()
    yield Figure(name, one / two, "x", least=1.7, detail=f"{one:.2f} / {two:.2f} s")
    if most_share:
        before = cpu_seconds()
        call(n_jobs=2)
        own, workers = (b - a for a, b in zip(before, cpu_seconds(), strict=True))
        share = 100 * own / (own + workers)
        yield Figure("  the caller's share of the CPU time", share, "%", most=most_share)


def cpu_seconds():
    """This process's, and its workers'."""
    children = psutil.Process().children(recursive=True)
    return time.process_time(), sum(sum(child.cpu_times()[:2]) for child in children)


def traffic(call, n_steps):
    """What would cross a cluster's network: reports to the caller, and islands that pool."""
    sizes, run_leg = {"reports": 0, "islands": 0}, _hosts.run_leg

    def counted(job, leg, sources):
        island, report = run_leg(job, leg, sources)
        sizes["reports"] += len(pickle.dumps(report))
        sizes["islands"] += (len(sources) - 1) * len(pickle.dumps(island)) * leg.pools
        return island, report

    with mock.patch.object(_hosts, "run_leg", counted):
        call()
    yield Figure("  sent to the caller, each step", sizes["reports"] / n_steps / 1e3, "kB")
    yield Figure("  sent between islands, each step", sizes["islands"] / n_steps / 1e3, "kB")
