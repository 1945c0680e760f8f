import numpy as np
import pytest
from scipy import special, stats

from smckit._kernels import random
from smckit._kernels.gaussian import sample_normal
from tests.kernels.wrap import from_python
from tests.oracles import assert_close, assert_mean

N = 4_000_000
UNLIKELY = 1e-5


def normals(seed, n):
    out = np.empty(n)
    sample_normal(seed, np.zeros(1), np.ones(1), out)
    return out


@pytest.fixture(scope="module")
def z():
    return normals(0.3, N)


def split_mix(key, counters):
    z = np.uint64(key) + np.array(counters, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def assert_independent(a, b, cells=16):
    """Two samples of standard normals fill a grid of equally likely cells evenly."""
    rows, columns = ((special.ndtr(x) * cells).astype(int) for x in (a, b))
    counts = np.bincount(rows * cells + columns, minlength=cells**2)
    assert UNLIKELY < stats.chisquare(counts).pvalue < 1 - UNLIKELY
    assert_mean(a * b, 0)
    assert_mean(a * a * b * b, 1)


def test_the_bits_are_split_mix_64():
    assert (
        from_python(random.random_bits)(np.uint64(0), 1) == 0xE220A8397B1DCDAF
    )  # its first output from 0
    assert (
        from_python(random.random_bits)(np.uint64(2**63 + 5), 10**12)
        == split_mix(2**63 + 5, [10**12])[0]
    )


def test_normals_are_box_muller_of_those_bits():
    key = split_mix(np.float64(0.7).view(np.uint64), [1])[0]
    bits = split_mix(key, range(1002))
    u = ((bits >> 12) + 0.5) / 2**52
    radius, angle = np.sqrt(-2 * np.log(u[::2])), (u[1::2] - 0.5) * np.pi / 2
    pair = radius * [np.where(bits[1::2] & 1, -1, 1) * np.cos(angle), np.sin(angle)]
    first, second = np.where(bits[1::2] & 2, pair[::-1], pair)
    expected = np.concatenate([first[:500], second[:500], first[500:]])
    np.testing.assert_allclose(normals(0.7, 1001), expected, atol=1e-14)


def test_uniforms_never_reach_the_ends():
    assert (
        0
        < from_python(random.unit)(np.uint64(0))
        < from_python(random.unit)(np.uint64(2**64 - 1))
        < 1
    )


def test_moments(z):
    power = np.ones(N)
    for exact in 0, 1, 0, 3, 0, 15, 0, 105:
        power *= z
        assert_mean(power, exact)


def test_the_whole_distribution(z):
    counts = np.bincount((special.ndtr(z) * 1000).astype(int))
    assert UNLIKELY < stats.chisquare(counts).pvalue < 1 - UNLIKELY


def test_both_tails_out_to_five_sigma():
    levels, streams = np.array([3.0, 3.5, 4.0, 4.5, 5.0]), 100
    draws = (normals(seed, 1_000_000) for seed in np.random.default_rng(0).random(streams))
    far = np.concatenate([z[abs(z) > 3] for z in draws])
    expected = streams * 1e6 * stats.norm.sf(levels)
    for side in far, -far:
        assert_close((side[:, None] > levels).sum(axis=0), expected, np.sqrt(expected))


def test_the_two_draws_of_a_pair_are_independent(z):
    first, second = z.reshape(2, -1)
    assert_independent(first, second)
    sectors = (np.arctan2(first, second) + np.pi) / (2 * np.pi) * 360
    assert stats.chisquare(np.bincount(sectors.astype(int))).pvalue > UNLIKELY


@pytest.mark.parametrize("gap", [1, 2, 8, 512])
def test_neighbouring_draws_are_independent(z, gap):
    blocks = z[: 2**20].reshape(-1, 2, gap)
    assert_independent(blocks[:, 0].ravel(), blocks[:, 1].ravel())


@pytest.mark.parametrize("seeds", [(0.5, 0.5 + 2**-53), (0.0, 2**-53), (0.25, 0.5)])
def test_streams_with_close_seeds_are_independent(seeds):
    a, b = (normals(seed, 500_000) for seed in seeds)
    assert_independent(a, b)
    assert not np.intersect1d(a, b).size


def test_one_particle_is_independent_from_step_to_step():
    draws = np.array([normals(seed, 3) for seed in np.random.default_rng(1).random(40_000)])
    for particle in draws.T:
        assert_independent(particle[::2], particle[1::2], cells=8)
    assert_independent(draws[:, 0], draws[:, 2], cells=8)
