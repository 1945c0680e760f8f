"""Log probabilities of counts, accurate however large the counts or small the probabilities.

Log factorials of large numbers cancel, and take the answer's digits with them. So each is split,
as in Loader's saddle-point method, into x log x - x and a small remainder, and the large parts are
gathered into deviances. The callers see to the support and to invalid parameters.
"""

import math

from smckit._kernels.elementary import ATANH
from smckit._kernels.vector.code import Value, intrinsic, select
from smckit._kernels.vector.elementwise import Elementwise
from smckit._kernels.vector.maths import log, log_of_normal, polynomial

SERIES_FROM = 10  # from here on, Stirling's series is good to the last digit
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def stirling_series(inverse: Value) -> Value:
    """log x! - (x + 1/2) log x + x - log √(2π), from 1 / x, for x from `SERIES_FROM`."""
    return inverse * polynomial(inverse * inverse, _STIRLING)


def remainder(x: Value) -> Value:
    """log x! - (x log x - x), for any real x from 0."""
    small = x < SERIES_FROM
    lifted = select(small, x + SERIES_FROM, x)
    logarithm = log_of_normal(lifted, 0.0)
    value = 0.5 * logarithm + (stirling_series(1.0 / lifted) + 0.5 * math.log(2 * math.pi))
    # (x + 1) ... (x + 10), with the factors paired from the two ends.
    common = x * (x + (SERIES_FROM + 1))
    rising = math.prod(common + k * (SERIES_FROM + 1 - k) for k in range(1, SERIES_FROM // 2 + 1))
    lift = lifted * logarithm - log_of_normal(rising, 0.0) - x * log_of_normal(x, 0.0) - SERIES_FROM
    return select(x == 0.0, 0.0, value + select(small, lift, 0.0))


def deviance(x: Value, mean: Value, excess: Value) -> Value:
    """x log(x / mean) + mean - x. The caller knows ``excess``, x - mean, more exactly."""
    ratio = excess / (x + mean)
    square = ratio * ratio
    near = ratio * (excess + x * square * polynomial(square, ATANH))
    far = select(x == 0.0, mean, x * (log(x) - log(mean)) - excess)
    return select(abs(ratio) < 0.17, near, far)


def _split(a: Value, b: Value, total: Value, p: Value, q: Value, excess: Value) -> Value:
    """log (total! pᵃ qᵇ / a! b!), where ``excess`` is a - total p."""
    of_a, of_b = remainder(a), remainder(b)
    ways = (remainder(total) - select(a > b, of_a, of_b)) - select(a > b, of_b, of_a)
    return ways - deviance(a, total * p, excess) - deviance(b, total * q, -excess)


@Elementwise
def log_poisson(k: Value, rate: Value) -> Value:
    """The log probability of k events when ``rate`` are expected."""
    return 0.0 - remainder(k) - deviance(k, rate, k - rate)


@Elementwise
def log_binomial(k: Value, n: Value, p: Value) -> Value:
    """The log probability of k successes in n trials."""
    return _split(k, n - k, n, p, 1.0 - p, intrinsic("fma", -n, p, k))


@Elementwise
def log_negative_binomial(k: Value, n: Value, mean: Value) -> Value:
    """The log probability of k failures before success n. With n = 0 there are none."""
    p, q, total = n / (n + mean), mean / (n + mean), n + k
    value = (log(n) - log(total)) + _split(n, k, total, p, q, p * (mean - k))
    return select((n == 0.0) | (mean == 0.0), select(k == 0.0, 0.0, -math.inf), value)


@Elementwise
def log_beta_binomial(k: Value, n: Value, a: Value, b: Value) -> Value:
    """The log probability of k successes in n trials whose probability is Beta(a, b)."""
    # Likelihood times prior over posterior, all at the posterior's mean.
    rest, whole = n - k, a + b + n
    hits, misses = a + k, b + rest
    p, q, excess = hits / whole, misses / whole, k * (b / whole) - rest * (a / whole)
    prior = _split(a, b, a + b, p, q, -excess) + log(a * (b / (a + b)))
    posterior = remainder(whole) - remainder(hits) - remainder(misses) + log(hits * q)
    return _split(k, rest, n, p, q, excess) + (prior - posterior)


DENSITIES = (log_poisson, log_binomial, log_negative_binomial, log_beta_binomial)
