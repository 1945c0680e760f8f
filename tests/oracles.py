"""Exact answers, computed without smckit, and comparisons within the Monte Carlo error."""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

# Each comparison fails by chance about once in 150,000.
STANDARD_ERRORS = 4.5


def assert_mean(draws, exact, standard_errors=STANDARD_ERRORS):
    """The mean of independent ``draws``, along the first axis, is ``exact``."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    limit = stats.t.isf(stats.norm.sf(standard_errors), len(draws) - 1)
    assert_close(draws.mean(axis=0), exact, error, limit)


def assert_close(estimate, exact, mcse, standard_errors=STANDARD_ERRORS):
    """``estimate`` is within a few of its standard errors of ``exact``."""
    gap = np.abs(np.asarray(estimate) - exact)
    allowed = standard_errors * np.asarray(mcse) + 1e-9
    assert np.all(gap <= allowed), f"{np.asarray(estimate)} is not {exact} within {allowed}"


def assert_unbiased(log_likelihoods, exact):
    """The likelihoods average exp(exact), and are precise enough for a bias of 10% to show."""
    ratios = np.exp(np.asarray(log_likelihoods, float) - exact)
    assert ratios.std() / np.sqrt(len(ratios)) < 0.1 / STANDARD_ERRORS, "too noisy to tell"
    assert_mean(ratios, 1.0)


def kalman(y, *, F, Q, H, R, initial_mean, initial_cov):
    """statsmodels' Kalman filter and smoother. Means and standard deviations are (T, d)."""
    F, Q, H, R, initial_cov = (np.array(m, float, ndmin=2) for m in (F, Q, H, R, initial_cov))
    model = KalmanSmoother(k_endog=len(H), k_states=len(F), tolerance=0)
    model.bind(np.array(y, float).reshape(len(y), -1))
    model["transition"], model["state_cov"], model["selection"] = F, Q, np.eye(len(F))
    model["design"], model["obs_cov"] = H, R
    model.initialize_known(np.array(initial_mean, float, ndmin=1), initial_cov)
    run = model.smooth()
    return SimpleNamespace(
        log_likelihood=run.llf_obs.sum(),
        log_predictive=run.llf_obs,
        filtered=run.filtered_state.T,
        filtered_sd=np.sqrt(np.diagonal(run.filtered_state_cov)),
        smoothed=run.smoothed_state.T,
        smoothed_sd=np.sqrt(np.diagonal(run.smoothed_state_cov)),
        # Entry t is the covariance of the states at t + 1 and at t.
        smoothed_autocov=np.moveaxis(run.smoothed_state_autocov, -1, 0),
    )


def local_level(y, level_sd=1.0, noise_sd=1.0, initial_mean=0.0, initial_sd=1.0):
    return kalman(
        y,
        F=1,
        Q=level_sd**2,
        H=1,
        R=noise_sd**2,
        initial_mean=initial_mean,
        initial_cov=initial_sd**2,
    )


def ar1(y, a, state_sd, noise_sd):
    return kalman(
        y,
        F=a,
        Q=state_sd**2,
        H=1,
        R=noise_sd**2,
        initial_mean=0,
        initial_cov=state_sd**2 / (1 - a**2),
    )


def integrated_random_walk(
    y, state_sd=1.0, noise_sd=1.0, initial_mean=(0, 0), initial_cov=((1, 0), (0, 1))
):
    noise = state_sd**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    return kalman(
        y,
        F=[[1, 1], [0, 1]],
        Q=noise,
        H=[[1, 0]],
        R=noise_sd**2,
        initial_mean=initial_mean,
        initial_cov=initial_cov,
    )


def forward_backward(values, initial, transition, emissions):
    """A finite chain: ``transition[i, j]`` leads from i to j, and ``emissions`` is (T, states)."""
    filtered, log_predictive = np.empty(emissions.shape), np.empty(len(emissions))
    predicted = np.asarray(initial, float)
    for t, emission in enumerate(emissions):
        joint = predicted * emission
        log_predictive[t], filtered[t] = np.log(joint.sum()), joint / joint.sum()
        predicted = filtered[t] @ transition
    smoothed, future = filtered.copy(), np.ones(len(values))
    for t in range(len(emissions) - 2, -1, -1):
        future = transition @ (emissions[t + 1] * future) / np.exp(log_predictive[t + 1])
        smoothed[t] *= future
    column = np.asarray(values, float)[:, None]

    def quantiles(probabilities):
        """Of the filter's laws, if the values are a grid that stands for a continuous state."""
        return np.array([np.interp(probabilities, p.cumsum() - p / 2, values) for p in filtered])

    return SimpleNamespace(
        filtered_laws=filtered,
        quantiles=quantiles,
        log_likelihood=log_predictive.sum(),
        log_predictive=log_predictive,
        filtered=filtered @ column,
        filtered_sd=np.sqrt(np.maximum(filtered @ column**2 - (filtered @ column) ** 2, 0)),
        smoothed=smoothed @ column,
        smoothed_sd=np.sqrt(np.maximum(smoothed @ column**2 - (smoothed @ column) ** 2, 0)),
    )


def hmm(y, initial_probabilities, transition_matrix, emission_matrix):
    table = np.asarray(emission_matrix)
    emissions = np.array([np.ones(len(table)) if np.isnan(v) else table[:, int(v)] for v in y])
    return forward_backward(
        np.arange(len(table)), initial_probabilities, np.array(transition_matrix), emissions
    )


def on_grid(y, grid, initial, transition, observation):
    """Quadrature on an even grid. The last three give frozen scipy laws."""
    width = grid[1] - grid[0]
    seen, column = observation(grid), np.asarray(y, float)[:, None]
    emissions = (seen.pmf if hasattr(seen.dist, "pmf") else seen.pdf)(np.nan_to_num(column))
    emissions = np.where(np.isnan(column), 1.0, emissions)
    return forward_backward(
        grid, initial.pdf(grid) * width, transition(grid[:, None]).pdf(grid) * width, emissions
    )


def volatility(y, phi=0.975, sigma=0.165, beta=0.641):
    spread = sigma / np.sqrt(1 - phi**2)
    return on_grid(
        y,
        np.linspace(-9 * spread, 9 * spread, 400),
        stats.norm(0, spread),
        lambda x: stats.norm(phi * x, sigma),
        lambda x: stats.norm(0, beta * np.exp(x / 2)),
    )
