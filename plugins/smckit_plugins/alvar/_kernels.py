"""The choice of lag, compiled because it runs at every resampling."""

from smckit.extend import Array, kernel

_TIE = 1 - 1e-9  # estimates this close are equal but for rounding
# A constant ties at every lag. Its lag grows no further than this, and keeps this many families.
_CONSTANT_LAG, _CONSTANT_FAMILIES = 64, 8.0


@kernel("f8[:,:], f8[:], i8[:], i8, out i8[:], out f8[:]")
def choose_lags(
    by_lag: Array, families: Array, previous: Array, growth: int, lags: Array, variances: Array
) -> None:
    """For each row, the longest lag with the largest estimate, up to ``previous + growth``."""
    for row in range(lags.size):
        lag = previous[row] + growth
        enough = by_lag[row, : lag + 1].max() * _TIE
        while by_lag[row, lag] < enough:
            lag -= 1
        if enough == 0.0:
            lag = min(lag, max(previous[row], _CONSTANT_LAG))
            while lag and families[lag] < _CONSTANT_FAMILIES:
                lag -= 1
        lags[row], variances[row] = lag, by_lag[row, lag]
