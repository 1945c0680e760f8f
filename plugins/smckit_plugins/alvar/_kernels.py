"""The choice of lag, compiled because it runs at every resampling."""

from smckit.extend import Array, kernel

_TIE = 1 - 1e-9  # estimates this close are equal but for rounding


@kernel("f8[:,:], i8[:], i8, out i8[:], out f8[:]")
def choose_lags(by_lag: Array, previous: Array, growth: int, lags: Array, variances: Array) -> None:
    """For each row, the shortest lag with the largest estimate, up to ``previous + growth``."""
    for row in range(lags.size):
        lag, enough = 0, by_lag[row, : previous[row] + growth + 1].max() * _TIE
        while by_lag[row, lag] < enough:
            lag += 1
        lags[row], variances[row] = lag, by_lag[row, lag]
