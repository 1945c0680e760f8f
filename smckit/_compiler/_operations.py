"""The operations on one particle, by NumPy's and scipy's names, each with its compiled source."""

# The functions that these call are in _scalars.py and _variates.py.
_REAL = {
    "divide": "{0} / {1}",
    "reciprocal": "1.0 / {0}",
    "float_power": "power({0}, {1})",
    "sqrt": "math.sqrt({0})",
    "cbrt": "np.cbrt({0})",
    "exp": "exp({0})",
    "exp2": "exp({0} * math.log(2.0))",
    "expm1": "expm1({0})",
    "log": "log({0})",
    "log2": "log({0}) / math.log(2.0)",
    "log10": "log({0}) / math.log(10.0)",
    "log1p": "log1p({0})",
    "logaddexp": "logaddexp({0}, {1})",
    "tanh": "tanh({0})",
    **{
        name: f"math.{name}({{0}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "erf", "erfc")
    },
    **{
        f"arc{name}": f"math.a{name}({{0}})"
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "arctan2": "math.atan2({0}, {1})",
    "hypot": "math.hypot({0}, {1})",
    "copysign": "math.copysign({0}, {1})",
    "fabs": "abs({0})",
    "rint": "np.rint({0})",
    **dict.fromkeys(["deg2rad", "radians"], "{0} * (math.pi / 180)"),
    **dict.fromkeys(["rad2deg", "degrees"], "{0} * (180 / math.pi)"),
    "expit": "1.0 / (1.0 + exp(-{0}))",
    "logit": "log({0} / (1.0 - {0}))",
    "ndtr": "0.5 * math.erfc(-{0} * math.sqrt(0.5))",
    "gammaln": "math.lgamma({0})",
    "betaln": "math.lgamma({0}) + math.lgamma({1}) - math.lgamma({0} + {1})",
}
# Whole numbers are held as floats, and stay whole under these.
_WHOLE = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "floor_divide": "select((abs({0}) < math.inf) | ({1} == 0.0), {0} // {1}, math.nan)",
    "remainder": "np.remainder({0}, {1})",
    "fmod": "np.fmod({0}, {1})",
    "power": "power({0}, {1})",
    "square": "{0} * {0}",
    "negative": "-{0}",
    "positive": "{0}",
    "absolute": "abs({0})",
    "sign": "select({0} > 0.0, 1.0, select({0} < 0.0, -1.0, {0}))",
    "maximum": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "fmax": "select(({0} > {1}) | ({1} != {1}), {0}, {1})",
    "fmin": "select(({0} < {1}) | ({1} != {1}), {0}, {1})",
    **{name: f"np.{name}({{0}})" for name in ("floor", "ceil", "trunc")},
    "bitwise_and": "float(int({0}) & int({1}))",
    "bitwise_or": "float(int({0}) | int({1}))",
    "bitwise_xor": "float(int({0}) ^ int({1}))",
    "invert": "-1.0 - {0}",
    "where": "select({0}, {1}, {2})",
}
_TESTS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "isnan": "{0} != {0}",
    "isinf": "abs({0}) == math.inf",
    "isfinite": "abs({0}) < math.inf",
}
_LOGIC = {
    "logical_and": "{0} & {1}",
    "logical_or": "{0} | {1}",
    "logical_xor": "{0} ^ {1}",
    "logical_not": "not {0}",
}
# Each has a counter of its own. Normal draws are made beforehand, a tile at a time.
DRAWS = {
    "draw_uniform": "uniform(key, {counter})",
    "draw_gamma": "draw_gamma(random_bits(key, {counter}), {0})",
    "draw_poisson": "draw_poisson(random_bits(key, {counter}), {0})",
    "draw_binomial": "draw_binomial(random_bits(key, {counter}), {0}, {1})",
}
OPERATIONS = _REAL | _WHOLE | _TESTS | _LOGIC | DRAWS

_ON_TRUTH_VALUES = {
    **dict.fromkeys(["add", "maximum", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "minimum", "bitwise_and"], "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}


def kind_of_result(name: str, kinds: str) -> tuple[str, str]:
    """The operation that NumPy means for operands of these kinds, and the kind that it gives."""
    if name in _WHOLE:
        kinds = kinds[1:] if name == "where" else kinds
        if "f" in kinds or "i" in kinds:
            return name, "f" if "f" in kinds else "i"
        if name in _ON_TRUTH_VALUES or name == "where":
            return _ON_TRUTH_VALUES.get(name, name), "b"
        return name, "i"
    return name, "f" if name in _REAL else "b"


def gives_truth(name: str) -> bool:
    """Whether the compiled value is a boolean, and not a float."""
    return name in _TESTS or name in _LOGIC


def takes_truth(name: str, position: int) -> bool:
    """The same for an operand."""
    return name in _LOGIC or (name == "where" and position == 0)
