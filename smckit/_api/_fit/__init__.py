"""`fit`: a model's parameters, drawn from their posterior by a fitter.

`_problem` is what all fitters are handed, `_posterior` adds the priors, and `_result` labels and
judges the draws.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from smckit._api._fit._posterior import Draws, Posterior, Sampler
from smckit._api._fit._priors import Prior, prior_names
from smckit._api._fit._result import check_names, draws_dataset
from smckit._api._fit._running import identity, prepare, restarting
from smckit._api._fit._setting import Setting
from smckit._api._fit._unknowns import Unknowns
from smckit._api._resume import Journal
from smckit._base._archive import FilePath
from smckit._base._checks import require_count
from smckit._base._memory import require_memory
from smckit._base._progress import share_bar
from smckit._base._streams import Key, stream
from smckit._base._threads import one_thread
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER
from smckit._plugins._registry import describe, resolve
from smckit._run._parallel import count_workers

FITTER = "pmmh"
_CANDIDATES = 200  # draws from the priors, among which the model must run at one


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
    per_series: Sequence[str] = (),
    fitter: Any = FITTER,
    resume: FilePath | None = None,
) -> xr.Dataset:
    """Draw a model's parameters from their posterior.

    Parameters
    ----------
    priors : mapping from parameter to distribution
        Continuous smckit or scipy laws. An array takes a law of all its entries, or one that each
        has; a tuple of names takes a joint law. Other parameters keep the model's values.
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
    per_series : sequence of str
        The parameters that differ between the series of a `Panel`, each with the same prior.
    fitter : fitter or spec
        By default, particle marginal Metropolis–Hastings.
    resume : path, optional
        A file in which progress is saved, and from which the same call goes on.

    The other parameters are those of `smckit.log_likelihood`.

    Returns
    -------
    xarray.Dataset
        A variable over (chain, draw) for each parameter, with ``acceptance_rate`` and
        ``log_likelihood`` as coordinates. After Ctrl-C or SIGTERM it holds the draws so far, and
        ``attrs["interrupted"]`` is 1; if there are none yet, the `KeyboardInterrupt` goes on.
    """
    journal = Journal(resume, "fit", seed)
    setting = Setting(
        model,
        data,
        inputs=inputs,
        method=method,
        engine=engine,
        n_particles=n_particles,
        seed=journal.seed,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
    )
    sampler, spec = resolve("fitter", fitter, needs="sample"), describe("fitter", fitter)
    unknowns = Unknowns(prior_names(priors), setting.models, setting.labels, per_series)
    check_names(unknowns)
    prior, size = Prior(priors, unknowns), len(unknowns.places)
    draws, chains = require_count("draws", draws), require_count("chains", chains)
    warmup = max(1000, 250 * size) if warmup is None else require_count("warmup", warmup, least=0)
    numbers = min(chains * (draws + warmup), 10**30) * (size + 2)
    require_memory(32 * numbers, "This many chains and draws")
    count_workers(n_jobs)
    posterior = Posterior(setting, unknowns, prior, (chains, draws, warmup), n_jobs)
    points, own = prior.sample(stream(0, Key.PROBE), _CANDIDATES).T, posterior.own_point()
    points[0] = np.where(np.isfinite(own), own, points[0])
    stated = {"priors": str(prior), "warmup": warmup, "chains": chains, "draws": draws}
    stated["fitter"] = spec
    with (
        one_thread,
        journal.open(lambda: identity(posterior, setting, points[:3], stated, sampler)),
        share_bar(warmup + draws, "draw", progress) as show,
    ):
        prepare(posterior, setting, unknowns, points[np.isfinite(points).all(axis=1)])
        found = _sample(sampler, posterior, setting, journal, show)
    attrs = setting.attrs | {
        "priors": str(prior),
        "warmup": warmup,
        "engine": "numpy" if setting.reason else "compiled",
        **({"engine_reason": setting.reason} if setting.reason else {}),
        **({"fitter": spec} if spec != FITTER else {}),
    }
    return draws_dataset(found, posterior, unknowns, setting.labels, attrs, journal.advice())


def _sample(
    sampler: Sampler, posterior: Posterior, setting: Setting, journal: Journal, show: Any
) -> Draws:
    def listen(progress: float, state: Any) -> None:
        if state is not None:
            journal.keep({"engine_reason": setting.reason, "sampler": state})
        show(progress)

    def forget() -> None:
        posterior.saved = None
        journal.keep({"engine_reason": setting.reason, "sampler": None})

    if journal.state is not None:
        setting.use_numpy(journal.state["engine_reason"])
        posterior.saved = journal.state["sampler"]
    posterior.listener = listen
    with journal.reading():
        return restarting(setting, lambda: sampler.sample(posterior), forget)
