"""Epidemics beside pypomp, on one core: exact draws in float64 against its fastest in float32."""

import sys
import tempfile

import pandas as pd
from epidemics import Measles, Outbreak, OutbreakByHand
from harness import HERE, Figure, first_call, peer, race, timed
from models import problem, simulated

import smckit
from sections.filtering import check_agreement

sys.path.append(str(HERE.parent / "examples" / "mechanistic"))

SIR_TARGETS = {1_000: 2, 10_000: 1.2}
WEEKS = 40


def measure():
    from dacca import Cholera, load

    cases = simulated(Outbreak(), WEEKS)
    with peer("pypomp", "with_pypomp.py") as pypomp:
        deaths, seasons = load(pypomp("folder"))
        london = pypomp("measles_problem")
        measles, people = (
            pd.DataFrame.from_dict(london[k], "tight") for k in ("data", "covariates")
        )
        jobs = {
            "SIR": (Outbreak(), cases, None),
            "Dacca": (Cholera(), deaths, seasons),
            "London measles": (
                Measles(**london["parameters"]),
                measles["cases"],
                smckit.interpolated(people),
            ),
        }
        for n, least in SIR_TARGETS.items():
            theirs = problem(Outbreak(), cases)
            yield compare(pypomp, theirs, "SIR", jobs["SIR"], n, 7 * WEEKS, least=least)
        yield compare(
            pypomp, {"model": "Cholera"}, "Dacca", jobs["Dacca"], 5_000, 20 * len(deaths), least=2
        )
        name = "London measles"
        yield compare(pypomp, {"model": "Measles"}, name, jobs[name], 2_000, 7 * len(measles))
    for n in SIR_TARGETS:
        yield numpy_engine(cases, n)
    for name, (model, data, inputs) in jobs.items():
        with tempfile.TemporaryDirectory() as cache:
            seconds = first_call(cache, model, data, inputs)
        yield Figure(f"{name}: compiling, its samplers too", seconds, "s", most=5)


def compare(pypomp, theirs, name, job, n, n_substeps, **limits):
    (model, data, inputs), options = job, {"n_particles": n, "engine": "compiled", "seed": 0}
    result = smckit.log_likelihood(model, data, inputs=inputs, **options)
    check_agreement(pypomp("run_filter", n_particles=n, **theirs), result)
    seconds = race(
        {
            "pypomp": lambda: pypomp("run_filter", n_particles=n, **theirs)["seconds"],
            "smckit": timed(smckit.log_likelihood, model, data, inputs=inputs, **options),
        },
        rounds=7 if name == "SIR" else 2,
    )
    return speed_up(
        f"{name}, {n:,} particles: speed-up over pypomp", seconds, n * n_substeps, limits
    )


def numpy_engine(cases, n):
    runners = {
        model: timed(smckit.log_likelihood, model, cases, n_particles=n, engine="numpy")
        for model in (OutbreakByHand(), Outbreak())
    }
    label = f"SIR, {n:,} particles: NumPy engine over Generator.binomial"
    return speed_up(label, race(runners), n * 7 * WEEKS, {"least": 2})


def speed_up(label, seconds, size, limits):
    theirs, ours = (value / size * 1e9 for value in seconds.values())
    detail = f"{theirs:.1f} / {ours:.1f} ns a particle and sub-step"
    return Figure(label, theirs / ours, "x", detail=detail, **limits)
