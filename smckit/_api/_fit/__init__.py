"""`fit`: a model's parameters, by particle marginal Metropolis–Hastings.

`_target` is the posterior, `_chain` one chain on it, and `_sampler` runs several.
"""

import math
from typing import Any

import xarray as xr

from smckit._api._fit import _diagnostics, _particles
from smckit._api._fit._priors import check_priors
from smckit._api._fit._sampler import Sampler
from smckit._api._fit._target import Target
from smckit._api._likelihood import likelihood_method
from smckit._base._checks import require_count
from smckit._base._errors import OptionError, suggest
from smckit._base._memory import require_memory
from smckit._base._progress import progress_bar
from smckit._base._threads import one_thread
from smckit._data._series import read_series
from smckit._engine._settings import ENGINES, INTERACTION, PROPOSAL, RESAMPLER, settle
from smckit._plugins._registry import describe
from smckit._run._parallel import count_workers
from smckit._variance._reliability import warn

_ENGINES = ("auto", *ENGINES)
_NOISY = 1.7  # a log-likelihood with a larger standard error makes chains stick


def fit(
    model: Any,
    data: Any,
    *,
    priors: Any,
    draws: int = 2000,
    chains: int = 2,
    warmup: int | None = None,
    n_particles: int | None = None,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    method: Any = "filter",
    proposal: Any = PROPOSAL,
    interaction: Any = INTERACTION,
    resampler: Any = RESAMPLER,
    engine: str = "auto",
    progress: bool | None = None,
) -> xr.Dataset:
    """Draw a model's parameters from their posterior.

    Parameters
    ----------
    priors : mapping from parameter to distribution
        Continuous smckit or scipy laws of one number. Other parameters keep the model's values.
    draws : int
        How many to keep in each chain, after the warm-up.
    warmup : int, optional
        Iterations that tune the sampler and are then dropped: by default 1,000, or 250 for each
        parameter if that is more.
    n_particles : int, optional
        By default chosen in the warm-up, from ``log_likelihood_mcse``.
    n_jobs : int or None
        Workers for the chains, as for joblib. It never changes the result.
    engine : "auto", "numpy" or "compiled"
        "auto" compiles where the model and the options allow it.

    The other parameters are those of `smckit.log_likelihood`.

    Returns
    -------
    xarray.Dataset
        A variable over (chain, draw) for each parameter, with ``acceptance_rate`` and
        ``log_likelihood`` as coordinates. After Ctrl-C it holds the draws so far, and
        ``attrs["interrupted"]`` is 1; if there are none yet, the `KeyboardInterrupt` goes on.
    """
    if engine not in _ENGINES:
        raise OptionError(f"There is no engine {engine!r}. {suggest(str(engine), _ENGINES)}")
    smoother = likelihood_method(method)
    settings = settle(
        model,
        n_particles=_particles.FIRST if n_particles is None else n_particles,
        seed=seed,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        engine="numpy" if engine == "auto" else engine,
        compilable=smoother is None,
    )
    checked = check_priors(priors, settings.model)
    draws, chains = require_count("draws", draws), require_count("chains", chains)
    warmup = max(1000, 250 * len(checked)) if warmup is None else warmup
    warmup = require_count("warmup", warmup, least=0)
    numbers = min(chains * (draws + warmup), 10**30) * (len(checked) + 2)
    require_memory(32 * numbers, "This many chains and draws")
    count_workers(n_jobs)
    target = Target(settings, read_series(data, inputs), checked, smoother, engine)
    given = None if n_particles is None else settings.n_particles
    with one_thread, progress_bar(warmup + draws, "draw", progress) as done:
        sampler = Sampler(target, chains, warmup, given, settings.seed, n_jobs)
        try:
            sampler.run(draws, done)
        except KeyboardInterrupt:
            if not sampler.rows().size:
                raise
    attrs = {
        "method": describe("smoother", method),
        **settings.attrs,
        "priors": ", ".join(f"{prior.name}={prior}" for prior in checked),
        "warmup": warmup,
        "engine": "numpy" if target.reason else "compiled",
        **({"engine_reason": target.reason} if target.reason else {}),
    }
    del attrs["variance"]
    return _result(sampler, list(priors), draws, attrs)


def _result(sampler: Sampler, names: list[str], draws: int, attrs: dict[str, Any]) -> xr.Dataset:
    """The dataset, after any warnings. All but the parameters are coordinates, for ArviZ."""
    *columns, log_likelihood, accepted = sampler.rows().transpose(2, 0, 1).copy()
    values, (n_chains, kept) = dict(zip(names, columns, strict=True)), accepted.shape
    r_hats = {name: _diagnostics.r_hat(column) for name, column in values.items()}
    sizes = {name: _diagnostics.effective_draws(column) for name, column in values.items()}
    attrs = attrs | {
        "n_particles": sampler.chains[0].n_particles,
        "log_likelihood_mcse": math.sqrt(sampler.variance),
        "largest_r_hat": max(r_hats.values()),
        "least_effective_draws": min(sizes.values()),
        "interrupted": int(kept < draws),
    }
    if kept < draws:
        warn(f"fit was interrupted. The result has {kept:,} of each chain's {draws:,} draws.")
    if refusals := sum(chain.refusals for chain in sampler.chains):
        first = next(chain.first_refusal for chain in sampler.chains if chain.refusals)
        warn(
            f"The model failed at {refusals:,} proposed values, which were rejected as if the "
            f"priors excluded them. The first: {first}"
        )
    if found := _diagnostics.complaints(accepted, r_hats, sizes):
        warn(" ".join([*found, _advice(attrs["log_likelihood_mcse"], attrs["n_particles"])]))
    dims = ("chain", "draw")
    coords = {
        "chain": range(n_chains),
        "draw": range(kept),
        "acceptance_rate": ("chain", accepted.mean(axis=1)),
        "log_likelihood": (dims, log_likelihood),
    }
    return xr.Dataset({name: (dims, column) for name, column in values.items()}, coords, attrs)


def _advice(mcse: float, n_particles: int) -> str:
    if mcse > _NOISY:
        return (
            f"With {n_particles:,} particles the log-likelihood's error is {mcse:.1f}, and it "
            "should be near 1: raise n_particles, or use a guided proposal."
        )
    return "Look at smckit.plot(result), and use more draws or a longer warmup."
