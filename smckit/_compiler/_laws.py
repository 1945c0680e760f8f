"""The built-in distributions, drawn from and evaluated on symbols.

A value is a list of cells, one for each component. The univariate densities are the
distributions' own formulas.
"""

import functools
import inspect
import math
from typing import Any

import numpy as np

from smckit import distributions as laws
from smckit._compiler import _gaussian
from smckit._compiler._recording import active, recording, refuse
from smckit._compiler._symbols import Block, Column, Node, Symbol, cells_of, kind_of, where
from smckit.distributions._continuous import _BELOW_ONE, _TINY

Cells = list[Any]


def _gamma(shape: Any) -> Node:
    return Node("draw_gamma", (shape,))


def _beta(a: Any, b: Any) -> Any:
    # In logarithms, since both gamma draws can underflow when the shapes are small.
    first, second = (np.log(_gamma(s + 1)) + np.log(Node("draw_uniform")) / s for s in (a, b))
    return np.clip(1 / (1 + np.exp(second - first)), _TINY, _BELOW_ONE)


_DRAWS: dict[type, Any] = {
    laws.StudentT: lambda df, loc, scale: (
        loc + scale * Node("draw_normal") * np.sqrt(df / 2 / _gamma(df / 2))
    ),
    laws.LogNormal: lambda mean, sigma: np.exp(mean + sigma * Node("draw_normal")),
    laws.Gamma: lambda shape, scale: np.maximum(scale * _gamma(shape), _TINY),
    laws.Beta: _beta,
    laws.Uniform: lambda low, high: low + (high - low) * Node("draw_uniform"),
    laws.Poisson: lambda rate: Node("draw_poisson", (rate,)),
    laws.NegativeBinomial: lambda n, p: Node("draw_poisson", (_gamma(n) * ((1 - p) / p),)),
    laws.Binomial: lambda n, p: Node("draw_binomial", (n, p)),
    laws.Bernoulli: lambda p: Node("draw_uniform") < p,
}
_BY_ROW = {*_DRAWS, laws.Normal, laws.Dirac}


def draw(law: Any) -> tuple[Cells, bool]:
    """One particle's draw, and whether it has an axis for its components."""
    kind, noted = _known(law), recording().parameters
    if kind in _BY_ROW:
        rows, stacked = _parameter_rows(law)
        noted += [cell for row in rows for cell in row]
        return [_draw_row(law, *row) for row in rows], stacked
    if kind is laws.MultivariateNormal:
        mean, cov = _gaussian.parameters(law)
        noted += [*mean, *cov.flat]
        return _gaussian.draw_vector(mean, cov), True
    if kind is laws.Categorical:
        return [_choose(law.probabilities)], False
    if kind is laws.Independent:
        return [cell for part in law.parts for cell in draw(part)[0]], True
    if kind is laws.Joint:
        head, stacked = draw(law.first)
        head = _as_particles(head, "i" if is_whole(head) else "f")
        noted += head
        return head + draw(law.then(as_argument(head, stacked)))[0], True
    chosen = _choose(law.weights)
    draws = [draw(part) for part in law.components]
    cells = draws[0][0]
    for k, (others, _) in enumerate(draws[1:], 1):
        cells = [where(chosen == k, *pair) for pair in zip(others, cells, strict=True)]
    return [cell + 0 * chosen for cell in cells], any(stacked for _, stacked in draws)


def log_density(law: Any, value: Cells, gaps: bool) -> Any:
    """The log density of ``value``. With ``gaps``, components that are NaN are left out."""
    kind = _known(law)
    if kind in _BY_ROW:
        pairs = zip(value, _parameter_rows(law)[0], strict=True)
        terms = [_unless_missing(y, _row_density(law, y, *row), gaps) for y, row in pairs]
    elif kind is laws.MultivariateNormal:
        terms = [_gaussian.vector_density(value, *_gaussian.parameters(law), gaps)]
    elif kind is laws.Categorical:
        (y,), (table, usable) = value, _probabilities(law.probabilities)
        mass = sum(where(y == k, p, 0.0) for k, p in enumerate(table))
        terms = [_unless_missing(y, where(usable, np.log(mass), math.nan), gaps)]
    elif kind is laws.Independent:
        terms, start = [], 0
        for part in law.parts[:-1]:
            stop = start + _layout(part)[0]
            terms.append(log_density(part, value[start:stop], gaps))
            start = stop
        terms.append(log_density(law.parts[-1], value[start:], gaps))
    elif kind is laws.Joint:
        terms = [_joint_density(law, value, gaps)]
    else:
        any_seen = functools.reduce(np.fmax, value)
        terms = [_unless_missing(any_seen, _mixture_density(law, value, gaps), gaps)]
    return sum(terms[1:], terms[0])


def is_whole(cells: Cells) -> bool:
    """Whether the NumPy engine would hold these as integers."""
    return all(kind_of(cell) != "f" for cell in cells)


def as_argument(nodes: Cells, stacked: bool) -> Any:
    """Components as a method expects them: of shape (d, n), or (n,)."""
    return Block(cells_of(nodes)) if stacked else nodes[0]


def _as_particles(cells: Cells, kind: str) -> Cells:
    return [Node("positive", (cell,), kind) for cell in cells]


def _known(law: Any) -> type:
    kind = type(law)
    if kind not in _BUILT_IN:
        refuse(f"{kind.__name__} is not one of smckit.distributions")
    return kind


def _parameter_rows(law: Any) -> tuple[list[Any], bool]:
    """The parameters of each component, and whether there is an axis for the components."""
    given = [getattr(law, name) for name in law.__match_args__]
    if all(isinstance(value, Node | Column | float) for value in given):
        return [[np.float64(v) if isinstance(v, float) else v for v in given]], False
    table = cells_of(given)
    if table.ndim > 3 or table.shape[-1] != 1 < table.ndim:
        refuse("a parameter's last axis is not the particles'")
    rows = table.reshape(len(given), -1).T
    exact = type(law) is laws.Dirac
    return [[c if exact else _real(c) for c in row] for row in rows], table.ndim == 3


def _real(cell: Any) -> Any:
    return cell.astype(float) if isinstance(cell, Symbol) else np.float64(cell)


def _usable(law: Any, *parameters: Any) -> Any:
    return functools.reduce(np.logical_and, map(np.isfinite, parameters), law._valid(*parameters))


def _draw_row(law: Any, *parameters: Any) -> Any:
    if type(law) is laws.Normal:
        return _gaussian.draw_scalar(*parameters)
    if type(law) is laws.Dirac:
        return parameters[0]
    drawn = _DRAWS[type(law)](*parameters)
    return Node("where", (_usable(law, *parameters), drawn, math.nan), "fi"[law._discrete])


def _row_density(law: Any, y: Any, *parameters: Any) -> Any:
    if type(law) is laws.Normal:
        return _gaussian.scalar_density(y, *parameters)
    if type(law) is laws.Dirac:
        (point,) = parameters
        return where(point != point, math.nan, where(y == point, 0.0, -math.inf))
    if type(law) in (laws.Uniform, laws.Binomial):
        low, high = parameters if type(law) is laws.Uniform else (0, parameters[0])
    else:
        low, high = law.support
    outside = (y < low) | (y > high) | (law._discrete and y > np.floor(y))
    density = where(outside, -math.inf, law._log_density(y, *parameters))
    return where(_usable(law, *parameters), density, math.nan)


def _unless_missing(y: Any, term: Any, gaps: bool) -> Any:
    return where(y != y, 0.0, term) if gaps else term


def _probabilities(given: Any) -> tuple[Cells, Any]:
    table = cells_of(given)
    if table.ndim > 2 or table.shape[-1] != 1 < table.ndim:
        refuse("the probabilities' last axis is not the particles'")
    cells = [_real(cell) for cell in table.flat]
    usable = abs(sum(cells) - 1) < 1e-6
    return cells, functools.reduce(np.logical_and, (cell >= 0 for cell in cells), usable)


def _choose(probabilities: Any) -> Any:
    table, usable = _probabilities(probabilities)
    recording().parameters += table
    point: Any = Node("draw_uniform")
    left, reached, category = point * sum(table), 0.0, 0
    for cell in table[:-1]:
        reached = reached + cell
        category = category + (left >= reached)
    return Node("where", (usable, category, math.nan), "i")


def _layout(law: Any) -> tuple[int, bool, bool]:
    """The number of components, whether they have an axis, and whether they are whole."""
    cells, stacked = draw(law)
    return len(cells), stacked, is_whole(cells)


def _joint_density(law: Any, value: Cells, gaps: bool) -> Any:
    size, stacked, whole = _layout(law.first)
    head, tail = value[:size], value[size:]
    first = log_density(law.first, head, gaps)
    known = _as_particles([where(y != y, 0.0, y) for y in head], "i" if whole else "f")
    rest = log_density(law.then(as_argument(known, stacked)), tail, gaps)
    if gaps:  # there is no marginal for the rest without the first part
        lost = np.isnan(sum(head)) & (sum(1 * (y == y) for y in tail) > 0)
        rest = where(lost, math.nan, rest)
    return first + where(first > -math.inf, rest, 0.0)


def _mixture_density(law: Any, value: Cells, gaps: bool) -> Any:
    weights, usable = _probabilities(law.weights)
    densities = [log_density(part, value, gaps) for part in law.components]
    atomic = [type(part) is laws.Dirac or _layout(part)[2] for part in law.components]
    atoms = [density for density, is_atom in zip(densities, atomic, strict=True) if is_atom]
    terms = []
    for weight, density, is_atom in zip(weights, densities, atomic, strict=True):
        for atom in () if is_atom else atoms:
            density = where(atom > -math.inf, -math.inf, density)
        terms.append(where(weight == 0, -math.inf, np.log(weight) + density))
    return where(usable, functools.reduce(np.logaddexp, terms), math.nan)


def _is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_symbolic, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def _accept_symbols(kind: Any) -> None:
    """Let a distribution that is given symbols keep them as they are. Others are made as usual."""
    construct = kind.__init__
    listed = list(inspect.signature(kind).parameters.values())
    names = [parameter.name for parameter in listed]
    defaults = {p.name: p.default for p in listed if p.default is not p.empty}

    @functools.wraps(construct)
    def __init__(self: Any, *args: Any, **options: Any) -> None:
        if active.get() is not None and _is_symbolic([*args, *options.values()]):
            given = defaults | dict(zip(names, args, strict=False)) | options
            if len(args) + len(options) <= len(given) and given.keys() == set(names):
                vars(self).update(given)
                return
        construct(self, *args, **options)

    kind.__init__ = __init__


_BUILT_IN = {getattr(laws, name) for name in laws.__all__}
for _kind in _BUILT_IN - {laws.Independent, laws.Joint}:
    _accept_symbols(_kind)
