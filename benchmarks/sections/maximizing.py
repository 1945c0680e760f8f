"""Maximum likelihood for an outbreak from its box alone, and a posterior for influenza."""

import runpy
import time
from dataclasses import dataclass

import numpy as np
from harness import HERE, Figure, cores, timed

import smckit
from smckit.distributions import Beta, LogNormal, NegativeBinomial

CORES = 2
BOUNDS = {"beta": (0.1, 20), "gamma": (0.02, 5), "reporting": (0.01, 1), "seeded": (1, 200)}
SEEDS = 10
PRIORS = {"beta": LogNormal(-5.5, 1), "to_bed": LogNormal(0, 1), "reporting": Beta(2, 1)}


@dataclass(frozen=True)
class Outbreak(smckit.Model):
    beta: float = 1.5
    gamma: float = 0.5
    reporting: float = 0.4
    seeded: float = 5.0
    population: float = 10_000.0

    states = ("S", "I", "cases")
    clock = smckit.Clock(start=0, max_dt=0.25, accumulators=("cases",))

    @smckit.simulator
    def initial(self, step, rng):
        return self.population - np.round(self.seeded), np.round(self.seeded), 0

    @smckit.simulator
    def transition(self, x, step, rng):
        susceptible, ill, cases = x
        infected = rng.binomial(
            susceptible, -np.expm1(-self.beta * ill / self.population * step.dt)
        )
        recovered = rng.binomial(ill, -np.expm1(-self.gamma * step.dt))
        return susceptible - infected, ill + infected - recovered, cases + infected

    def observation(self, x, step):
        return NegativeBinomial(10, mean=self.reporting * x[2])


def measure():
    cases = smckit.simulate(Outbreak(), 60, seed=1, engine="numpy").observation.to_series()
    with cores(1):
        yield from outbreak(cases)
    yield workers(cases)
    yield from influenza()


def outbreak(cases, seeds=SEEDS):
    def likelihood(model, n_particles):
        run = smckit.log_likelihood(model, cases, n_particles=n_particles, engine="compiled")
        return float(run.log_likelihood)

    smckit.maximize(Outbreak(), cases, bounds=BOUNDS, starts=1, fitter="if2(iterations=2)")
    unit = np.median([cpu(likelihood, Outbreak(), 2000)[1] for _ in range(20)])
    runs = [cpu(smckit.maximize, Outbreak(), cases, bounds=BOUNDS, seed=s) for s in range(seeds)]
    ends = [smckit.with_parameters(Outbreak(), best) for best, _ in runs]
    heights = np.array([likelihood(model, 100_000) for model in ends])
    falls = max(heights.max(), likelihood(Outbreak(), 100_000)) - heights
    detail = f"the worst is {falls.max():.2f} below the best"
    yield Figure(
        "seeds within 0.5 of the best likelihood",
        (falls < 0.5).sum(),
        least=0.9 * seeds,
        detail=detail,
    )
    seconds = max(seconds for _, seconds in runs)
    label = "CPU time of the slowest, in likelihoods of 2,000 particles"
    yield Figure(label, seconds / unit, most=1000, detail=f"{seconds:.1f} s")


def workers(cases):
    one, two = (
        timed(smckit.maximize, Outbreak(), cases, bounds=BOUNDS, seed=1, n_jobs=n) for n in (1, 2)
    )
    two()  # start the workers
    return Figure("speed-up of maximize with two workers", one() / two(), "x", least=1.7)


def influenza():
    example = runpy.run_path(str(HERE.parent / "examples/mechanistic/influenza.py"))
    began = time.perf_counter()
    # Rare lineages make the chains stick, so they need three times the default draws.
    options = {"priors": PRIORS, "draws": 6000, "seed": 1, "n_jobs": 2}
    result = smckit.fit(example["Influenza"](), example["IN_BED"], **options)
    detail = f"{result.n_particles:,} particles, {time.perf_counter() - began:.0f} s"
    yield Figure("fit on influenza: largest R-hat", result.largest_r_hat, most=1.05, detail=detail)
    yield Figure(
        "fit on influenza: fewest effective draws", result.least_effective_draws, least=100
    )


def cpu(function, *args, **options):
    began = time.process_time()
    return function(*args, **options), time.process_time() - began
