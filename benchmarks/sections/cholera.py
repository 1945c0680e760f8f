"""Maximum likelihood for cholera in Dacca beside pypomp's IF2, in the same CPU time on one core."""

import runpy
import time

import numpy as np
from harness import HERE, Figure, peer

import smckit

EXAMPLE = runpy.run_path(str(HERE.parent / "examples/mechanistic/dacca.py"))
# Eighteen numbers, each with pypomp's name for it.
BOX = {
    "recovery": ("gamma", 10, 40),
    "cholera_mortality": ("m", 0.03, 0.6),
    "waning": ("epsilon", 0.2, 30),
    "beta_trend": ("beta_trend", -0.01, 0),
    "beta_sd": ("sigma", 1, 5),
    "reporting_cv": ("tau", 0.1, 0.5),
    **{
        f"log_beta[{k}]": (f"bs{k + 1}", low, low + 8) for k, low in enumerate([-4, 0, -4, 0, 0, 0])
    },
    **{f"log_reservoir[{k}]": (f"omegas{k + 1}", -10, 0) for k in range(6)},
}
PARTICLES = 1000
ITERATIONS = 40  # of ours, half the default. They set the time that pypomp is given.
PEER_TRIAL = 4  # iterations, from whose time pypomp's number is set


def measure(seed=1):
    model, bounds = EXAMPLE["Cholera"](), {name: ends for name, (_, *ends) in BOX.items()}
    with peer("pypomp", "with_pypomp_if2.py") as call:
        deaths, inputs = EXAMPLE["load"](call("folder"))
        options = {"bounds": bounds, "inputs": inputs, "starts": 1, "n_particles": PARTICLES}
        smckit.maximize(model, deaths[:3], fitter="if2(iterations=1)", **options)  # compile
        began, fitter = time.process_time(), f"if2(iterations={ITERATIONS})"
        best = smckit.maximize(model, deaths, seed=seed, fitter=fitter, **options)
        seconds = time.process_time() - began

        rng = np.random.default_rng(seed)
        start = {name: rng.uniform(low, high) for name, low, high in BOX.values()}
        options = {"start": start, "n_particles": PARTICLES, "seed": seed}
        trial = [call("run_if2", iterations=PEER_TRIAL, **options) for _ in range(2)][1]
        iterations = int(np.ceil(seconds / trial["seconds"] * PEER_TRIAL))
        theirs = call("run_if2", iterations=iterations, **options)

    def height(values):
        fitted = smckit.with_parameters(model, values)
        options = {"inputs": inputs, "n_particles": 5000, "replicates": 4, "seed": seed}
        return float(smckit.log_likelihood(fitted, deaths, **options).log_likelihood)

    ours, other = height(best), height({k: theirs["end"][name] for k, (name, *_) in BOX.items()})
    detail = f"{iterations} iterations in {theirs['seconds']:.0f} s"
    yield Figure("maximize: minus the log-likelihood reached", -ours, detail=f"in {seconds:.0f} s")
    yield Figure("pypomp: minus the log-likelihood reached", -other, detail=detail)
    yield Figure("maximize ends higher by", ours - other, least=0)
