"""The benchmark's models and runs, as a user of `particles` would write them."""

import time

import numpy as np
import particles
from particles import collectors, mcmc
from particles import distributions as dists
from particles import state_space_models as ssm
from serve import serve


class Volatility(ssm.StateSpaceModel):
    def PX0(self):
        return dists.Normal(scale=self.sigma / np.sqrt(1 - self.phi**2))

    def PX(self, t, xp):
        return dists.Normal(loc=self.phi * xp, scale=self.sigma)

    def PY(self, t, xp, x):
        return dists.Normal(scale=self.beta * np.exp(x / 2))


class Tracking(ssm.StateSpaceModel):
    def PX0(self):
        return dists.MvNormal(loc=np.zeros(4), cov=np.eye(4))

    def PX(self, t, xp):
        return dists.MvNormal(loc=xp @ self.F.T, cov=self.Q)

    def PY(self, t, xp, x):
        return dists.MvNormal(loc=x @ self.H.T, cov=self.R)


def bootstrap(model, parameters, data):
    values = {name: np.array(v) if isinstance(v, list) else v for name, v in parameters.items()}
    made = {"Volatility": Volatility, "Tracking": Tracking}[model](**values)
    return ssm.Bootstrap(ssm=made, data=np.array(data))


def run_filter(n_particles, moments, **problem):
    collect = [collectors.Moments()] if moments else "off"
    run = particles.SMC(fk=bootstrap(**problem), N=n_particles, collect=collect)
    start = time.perf_counter()
    run.run()
    return {"seconds": time.perf_counter() - start, "log_likelihood": run.logLt}


def run_smoother(n_particles, seed, **problem):
    np.random.seed(seed)
    run = particles.SMC(fk=bootstrap(**problem), N=n_particles, collect="off", store_history=True)
    start = time.perf_counter()
    run.run()
    means = [path.mean() for path in run.hist.backward_sampling_mcmc(n_particles)]
    return {"seconds": time.perf_counter() - start, "means": means}


def run_pmmh(n_particles, iterations, seed, model, parameters, data):
    np.random.seed(seed)
    laws = {"phi": dists.Beta(20, 1.5), "sigma": dists.Gamma(2, 10), "beta": dists.LogNormal(0, 1)}
    prior = dists.StructDist(laws)
    first = prior.rvs(size=1)
    for name, value in parameters.items():
        first[name] = value
    run = mcmc.PMMH(
        ssm_cls=Volatility,
        prior=prior,
        data=np.array(data),
        Nx=n_particles,
        niter=iterations,
        theta0=first,
        rw_cov=0.05**2 * np.eye(3),  # a first guess of the right size, which it then adapts
    )
    start = time.perf_counter()
    run.run()
    draws = {name: run.chain.theta[name].tolist() for name in laws}
    return {"seconds": time.perf_counter() - start, "draws": draws}


if __name__ == "__main__":
    serve(run_filter, run_pmmh, run_smoother)
