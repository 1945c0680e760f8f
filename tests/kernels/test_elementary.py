import numba
import numpy as np
import pytest

from smckit._kernels import elementary, scan
from smckit._kernels.compiler import FAST_MATH
from tests.kernels.wrap import from_python

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
rng = np.random.default_rng(0)


@numba.njit(error_model="numpy", fastmath=FAST_MATH)
def exp_and_log(x):
    """In a loop that vectorises, under the flags that the kernels have."""
    exps, logs = np.empty(x.size), np.empty(x.size)
    for i in range(x.size):
        exps[i], logs[i] = elementary.exp(x[i]), elementary.log(x[i])
    return exps, logs


def ulps(found, exact):
    return np.max(abs(found - exact) / np.spacing(abs(exact)))


@pytest.mark.parametrize(
    ("low", "high"), [(-1e-9, 1e-9), (-1, 1), (-40, 40), (-708, 709.78), (-745, -708)]
)
def test_exp_is_within_two_ulps(low, high):
    x = rng.uniform(low, high, 200_001)
    assert ulps(exp_and_log(x)[0], np.exp(x)) <= 2


@pytest.mark.parametrize(
    ("low", "high"), [(-1e-9, 1e-9), (-1, 1), (-40, 40), (-708, 709.78), (-744, -708)]
)
def test_log_is_within_two_ulps(low, high):
    x = np.exp(rng.uniform(low, high, 200_001))
    assert ulps(exp_and_log(x)[1], np.log(x)) <= 2


@pytest.mark.parametrize("repeats", [1, 64], ids=["scalar", "vector"])
@pytest.mark.parametrize(
    "x",
    [
        0.0,
        -0.0,
        1.0,
        5e-324,
        -5e-324,
        TINY,
        TINY / 2,
        HUGE,
        -HUGE,
        710,
        -746,
        np.inf,
        -np.inf,
        np.nan,
    ],
)
def test_special_values_match_numpy(x, repeats):
    x = np.full(repeats, x, float)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(exp_and_log(x), (np.exp(x), np.log(x)), rtol=3e-16, atol=0)


def test_sine_and_cosine_are_within_two_ulps():
    angles = np.linspace(-np.pi / 4, np.pi / 4, 5000)
    sines, cosines = np.transpose(
        [from_python(elementary.sin_cos_small)(angle) for angle in angles]
    )
    assert ulps(sines, np.sin(angles)) <= 2
    assert ulps(cosines, np.cos(angles)) <= 2


@pytest.mark.parametrize("n", [1, 7, 8, 9, 16, 1003])
def test_running_sums_and_maxima(n):
    x = rng.normal(size=n)
    from_python(scan.running_sum)(sums := x.copy())
    np.testing.assert_allclose(sums, x.cumsum(), atol=1e-12)
    for dtype, top in (np.int32, 2**30), (np.int64, 2**62):
        x = rng.integers(-top, top, n, dtype)
        from_python(scan.running_maximum)(maxima := x.copy())
        np.testing.assert_array_equal(maxima, np.maximum.accumulate(x))


def test_the_quick_exp_is_close_and_keeps_zero_weights_and_nan():
    @numba.njit(error_model="numpy", fastmath=FAST_MATH)
    def quick(x):
        return np.array([elementary.exp_of_weight(value) for value in x])

    x = np.linspace(-708, 709, 200_001)
    np.testing.assert_allclose(quick(x), np.exp(x), rtol=1e-13)
    edges = quick(np.array([0.0, -709.0, -1e300, -np.inf, np.nan, np.inf]))
    np.testing.assert_allclose(edges, [1, 0, 0, 0, np.nan, np.exp(709.0)], rtol=1e-13)
