"""The machine code of forms, against NumPy and scipy."""

import numpy as np
import pytest
from scipy import special, stats

from smckit._compiler._operations import INLINE, ROUNDED, supports
from smckit._compiler._program import Form, compile_form
from smckit._kernels.tiles import TILE

EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -0.25, 1e-12, 5e-324, 7.3, 300.0, 709.7, -800.0]
EDGES += [3e7, 1e300, np.inf, -np.inf, np.nan]


def evaluate(lines, outputs, *rows, constants=(), key=0):
    """The outputs of these lines, which follow one ``state`` line for each row."""
    states = [("state", k) for k in range(len(rows))]
    program = compile_form(Form((*states, *lines), tuple(outputs)), 0)
    rows, results = np.array(rows, float), []
    for start in range(0, rows.shape[1], TILE):
        part = rows[:, start : start + TILE]
        tile = np.zeros((max(len(outputs), len(rows)), TILE))
        tile[: len(rows), : part.shape[1]] = part
        program.run(tile, constants, key + start, part.shape[1])
        results.append(tile[: len(outputs), : part.shape[1]])
    return np.hstack(results)


def ufunc(name):
    return getattr(np, name, None) or getattr(special, name, None)


def both_ways(names, a, b):
    """For each name, the compiled values and NumPy's."""
    lines = [(name, *range(ufunc(name).nin)) for name in names]
    found = evaluate(lines, range(2, 2 + len(names)), a, b)
    with np.errstate(all="ignore"):
        expected = [ufunc(name)(*(a, b)[: ufunc(name).nin]).astype(float) for name in names]
    return zip(names, found, expected, strict=True)


def grid(a, b):
    return [axis.ravel() for axis in np.meshgrid(a, b)]


def test_every_operation_at_the_edges_and_between():
    whole = ("bitwise", "invert", "left_", "right_")
    names = [n for n in INLINE if isinstance(ufunc(n), np.ufunc) and not n.startswith(whole)]
    names += ["log10", "cbrt", "arctan2", "floor_divide", "remainder", "log_ndtr", "gammainc"]
    rng = np.random.default_rng(0)
    spread = rng.normal(size=(2, 3000)) * 10 ** rng.uniform(-4, 2.5, (2, 3000))
    for name, found, expected in both_ways(names, *np.hstack([grid(EDGES, EDGES), spread])):
        relative = 5e-14 if "power" in name else 1e-15 * (name in ROUNDED)
        absolute = 3e-16 if name == "logaddexp" else 1e-307 * (name in ROUNDED)
        np.testing.assert_allclose(found, expected, relative, absolute, err_msg=name)


def test_only_ufuncs_of_doubles_are_supported():
    assert all(map(supports, ["ndtri", "heaviside", "draw_gamma", "log_poisson", "where"]))
    assert not any(map(supports, ["matmul", "modf", "gcd", "sum", "no_such"]))


def test_results_that_numpy_gives_exactly_are_exact():
    k = np.arange(1.0, 400)
    bases = np.concatenate([k, -k, k**2, k**3, k**4, k / 8, 10 ** k[:22], (1e5 + k) ** 2])
    a, b = grid(bases, [0, 1, 2, 3, 5, 15, -1, -2, 0.5, 1.5, 0.25])
    for name, found, expected in both_ways(["power", "log10", "log2", "cbrt", "hypot"], a, b):
        exact = (expected == np.rint(expected)) & (abs(expected) < 2**53) | (name != "power")
        np.testing.assert_array_equal(found[exact], expected[exact], name)
    for _, found, expected in both_ways(["power"], k**3, np.full(k.size, 1 / 3)):
        np.testing.assert_array_equal(found, expected)


def test_what_reaches_a_step_function_has_numpys_last_digit():
    k = np.arange(1.0, 3000)
    (found,) = evaluate([("log", 0), ("exp", 1), ("floor", 2)], [3], k)
    np.testing.assert_array_equal(found, np.floor(np.exp(np.log(k))))


def test_a_product_and_a_sum_are_rounded_apart():
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    lines = [("multiply", 0, 1), ("subtract", 3, 2), ("exp", 0), ("exp", 0), ("subtract", 5, 6)]
    assert not evaluate(lines, [4, 7], x, y, x * y).any()


@pytest.mark.parametrize(
    "name",
    [
        *("int_floor_divide", "int_remainder", "int_fmod", "int_power"),
        *("bitwise_and", "bitwise_or", "bitwise_xor", "left_shift", "right_shift"),
    ],
)
def test_whole_numbers_keep_their_rules(name):
    first, second = [*range(-13, 14)], [*range(13)]
    if not name.endswith(("power", "shift")):
        first = second = [*first, 2**53 - 1, 1 - 2**53, 10**15 + 1]
    a, b = grid(first, second)
    (found,) = evaluate([(name, 0, 1)], [2], a, b)
    with np.errstate(all="ignore"):
        expected = getattr(np, name.removeprefix("int_"))(a, b)
    np.testing.assert_array_equal(found, expected.astype(float))
    assert not np.signbit(found[found == 0]).any()
    assert np.isnan(evaluate([(name, 0, 1)], [2], [np.nan, 1], [0, np.nan])).all()


def test_whole_numbers_that_a_float_cannot_hold_are_nan():
    lines = [("int_exact", 0), ("to_int", 0), ("int_power", 1, 0)]
    found = evaluate(lines, [2, 3, 4], [2.0**53, -2.7, np.inf, 40], [3, 3, 3, 3])
    expected = [[np.nan, -2.7, np.nan, 40], [2**53, -2, np.nan, 40], [np.nan] * 4]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("size", [1, 6, 7, 25, 64])
def test_tables(size):
    table = np.sort(np.random.default_rng(size).integers(-size, size, size)) / 2
    x = np.array([*range(-size - 2, size + 2), np.nan, np.inf, -np.inf, 1e300])
    names = ("lookup", "search", "shared_lookup", "shared_search")
    address = np.int64(table.ctypes.data).view(float)
    constants = np.concatenate([table, table, [address] * 2])
    found = evaluate([(name, 0, size) for name in names], range(1, 5), x, constants=constants)
    looked_up = [table[int(k)] if -size <= k < size else np.nan for k in x]
    np.testing.assert_array_equal(found, [looked_up, np.searchsorted(table, x, "right")] * 2)


def test_values_outlast_the_passes_between_draws():
    lines = [
        *(("constant", 0), ("less", 0, 1), ("draw_poisson", 0), ("draw_binomial", 3, 1)),
        *(("draw_normal",), ("absolute", 5), ("add", 4, 6), ("draw_gamma", 7), ("add", 0, 0)),
        *(("draw_poisson", 9), ("draw_uniform",), ("draw_uniform",), ("draw_exponential",)),
        *(("subtract", 3, 4), ("where", 2, 9, 1), ("draw_poisson", 0), ("draw_poisson", 2)),
    ]
    x = np.tile([30.0, 0.0], 10_000)
    outputs = [0, 3, 4, 5, 7, 8, 10, 11, 12, 13, 14, 15, 16, 17]
    found = dict(zip(outputs, evaluate(lines, outputs, x, constants=[0.25]), strict=True))
    np.testing.assert_array_equal(found[0], x)
    np.testing.assert_array_equal(found[7], found[4] + abs(found[5]))
    np.testing.assert_array_equal(found[15], np.where(x < 0.25, 2 * x, 0.25))
    assert not found[17][::2].any()
    rng = np.random.default_rng(0)
    laws = {4: stats.poisson(7.5), 14: stats.poisson(22.5), 16: stats.poisson(30)}
    laws |= {10: stats.poisson(60), 5: stats.norm(), 11: stats.uniform(), 12: stats.uniform()}
    laws |= {13: stats.expon(), 8: stats.gamma(found[7][::2])}
    uniforms = []
    for k, law in laws.items():
        masses = law.pmf(found[k][::2]) if hasattr(law.dist, "pmf") else 0.0
        uniforms.append(law.cdf(found[k][::2]) - rng.random(10_000) * masses)
    assert min(stats.kstest(u, "uniform").pvalue for u in uniforms) > 1e-6
    assert abs(np.corrcoef(uniforms) - np.eye(len(laws))).max() < 0.05
    # The draws do not depend on which outputs are wanted, nor on the number of lanes.
    np.testing.assert_array_equal(evaluate(lines, [8], x[:21], constants=[0.25])[0], found[8][:21])


def test_a_density_of_a_particle_with_a_nan_is_nan():
    program = compile_form(Form((("state", 0), ("less", 0, 0)), (1,)), 2)
    tile = np.zeros((2, TILE))
    tile[0, 1] = tile[1, 2] = np.nan
    np.testing.assert_array_equal(program.run(tile, [], 0, 4), [0, np.nan, np.nan, 0])


@pytest.mark.parametrize("repeats", [15, 200])
def test_a_long_form_calls_its_functions_and_means_the_same(repeats):
    x = expected = np.linspace(0.1, 2, 21)
    lines = []
    for k in range(0, 4 * repeats, 4):
        lines += [("sin", k), ("exp", k + 1), ("power", 0, k + 2), ("sqrt", k + 3)]
        expected = np.sqrt(x ** np.exp(np.sin(expected)))
    np.testing.assert_allclose(evaluate(lines, [len(lines)], x)[0], expected, 1e-12)
