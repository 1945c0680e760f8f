"""The exact answers for the two smoothing papers, from statsmodels' Kalman smoother."""

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


def kalman(y, F, Q, R, initial_cov):
    """The log-likelihood, and smoothed means and variances (T, d), when y sees the first state."""
    d = len(F)
    smoother = KalmanSmoother(1, d, design=np.eye(1, d), obs_cov=[[R]], selection=np.eye(d))
    smoother["transition"], smoother["state_cov"] = np.array(F), np.array(Q)
    smoother.bind(np.array(y))
    smoother.initialize_known(np.zeros(d), np.array(initial_cov))
    run = smoother.smooth()
    return run.llf_obs.sum(), run.smoothed_state.T, np.diagonal(run.smoothed_state_cov)
