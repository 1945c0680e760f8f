"""Counter-based random numbers: draw i is a hash of (key, i), so loops over i vectorise.

The hash is the output function of SplitMix64 (Steele, Lea and Flood, 2014). A kernel takes one
uniform from the caller's ``Generator`` as its ``seed``, and makes its key from that.
"""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline
from smckit._kernels.elementary import from_bits, log_of_normal, select, sin_cos_small, to_bits

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE_BITS = np.uint64(0x3FF << 52)


@inline
def random_bits(key: Any, counter: int) -> Any:
    """64 random bits, unsigned."""
    z = key + np.uint64(counter) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def make_key(seed: float) -> Any:
    """The key of the stream that a uniform draw names."""
    return random_bits(np.uint64(to_bits(seed)), 1)


@inline
def unit(bits: Any) -> float:
    """The highest 52 of these bits, as a number strictly between 0 and 1."""
    return from_bits(np.int64((bits >> np.uint64(12)) | _ONE_BITS)) - (1.0 - 2.0**-53)


@inline
def uniform(key: Any, counter: int) -> float:
    """A uniform draw, strictly between 0 and 1."""
    return unit(random_bits(key, counter))


@inline
def exponential(key: Any, counter: int) -> float:
    """A standard exponential draw, strictly positive."""
    return -log_of_normal(uniform(key, counter), 0.0)


@inline
def on_circle(squared_radius: float, bits: Any) -> tuple[float, float]:
    """The point at the angle that these random bits give."""
    radius = math.sqrt(squared_radius)
    sine, cosine = sin_cos_small((unit(bits) - 0.5) * (math.pi / 2))
    # The two lowest bits, which the angle leaves unused, choose the quarter of the circle.
    cosine = from_bits(to_bits(cosine) ^ np.int64(bits << np.uint64(63)))
    swap = np.int64(bits << np.uint64(62)) < 0
    return radius * select(swap, sine, cosine), radius * select(swap, cosine, sine)


@inline
def normal_pair(key: Any, counter: int) -> tuple[float, float]:
    """Two independent standard normals, by Box–Muller; uses draws 2 counter and 2 counter + 1."""
    return on_circle(2.0 * exponential(key, 2 * counter), random_bits(key, 2 * counter + 1))


@inline
def _fill_polar(key: Any, squared_radii: Array, angle_bits: Array) -> None:
    """Short passes, whose iterations the processor can overlap, are quicker than one long one."""
    for i in range(squared_radii.size):
        squared_radii[i] = uniform(key, 2 * i)
        angle_bits[i] = from_bits(np.int64(random_bits(key, 2 * i + 1)))
    for i in range(squared_radii.size):
        squared_radii[i] = -2.0 * log_of_normal(squared_radii[i], 0.0)


@inline
def fill_normal(key: Any, out: Array) -> None:
    """Fill a vector with standard normals: each `normal_pair` goes to one place in its halves."""
    half = out.size // 2
    first, second = out[:half], out[half:]
    _fill_polar(key, first, second)
    for i in range(half):
        first[i], second[i] = on_circle(first[i], np.uint64(to_bits(second[i])))
    if out.size % 2:
        second[half] = normal_pair(key, half)[0]


@inline
def fill_shifted_normal(key: Any, loc: Array, scale: float, out: Array) -> None:
    """``loc + scale * z`` for the draws z of `fill_normal`, with no further pass."""
    half = out.size // 2
    first, second, first_loc, second_loc = out[:half], out[half:], loc[:half], loc[half:]
    _fill_polar(key, first, second)
    for i in range(half):
        a, b = on_circle(first[i], np.uint64(to_bits(second[i])))
        first[i], second[i] = first_loc[i] + scale * a, second_loc[i] + scale * b
    if out.size % 2:
        second[half] = second_loc[half] + scale * normal_pair(key, half)[0]
