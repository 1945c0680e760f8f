"""Turns symbols into a program, whose form holds no number of the model's, and compiles it."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numba
import numpy as np

from smckit._compiler import _scalars, _variates
from smckit._compiler._operations import DRAWS, OPERATIONS, gives_truth, takes_truth
from smckit._compiler._symbols import Column, Node
from smckit._kernels import elementary, random
from smckit._kernels.tiles import TILE

_LONGEST_CHAIN = 4  # of selections; a constant with more cases is fetched from memory
_NAMESPACE = {
    name: value
    for module in (elementary, random, _scalars, _variates)
    for name, value in vars(module).items()
    if not name.startswith("_")
}


class Form(NamedTuple):
    """What is compiled. Values are known by the position of the line that gives them.

    A line is an operation and its operands; or ``("state", row)``; or ``("constant", depth)``, a
    number that the caller supplies for each case of the first ``depth`` indices.
    """

    lines: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]
    indices: tuple[int, ...]
    sizes: tuple[int, ...] = ()  # how many cases each index has


def flatten(outputs: list[Any], indices: list[Node]) -> tuple[Form, list[Any]]:
    """The form that computes these cells, and its constants, each a number or one for each step."""
    outputs = [cell if type(cell) is Node else Node("positive", (cell,)) for cell in outputs]
    needed: dict[int, Node] = {}
    waiting = [*outputs, *indices]
    while waiting:
        node = waiting.pop()
        if type(node) is Node and node.serial not in needed:
            needed[node.serial] = node
            waiting += node.operands
    lines: list[tuple[Any, ...]] = []
    constants, places = [], dict[int, int]()
    for serial, node in sorted(needed.items(), key=operator.itemgetter(0)):
        line: list[Any] = [node.name]
        for cell in node.operands:
            if node.name == "state":
                line.append(cell)
            elif type(cell) is Node:
                line.append(places[cell.serial])
            else:
                line.append(len(lines))
                lines.append(("constant", node.depth))
                constants.append(cell.values if type(cell) is Column else cell)
        places[serial] = len(lines)
        lines.append(tuple(line))
    ends, picks = (tuple([places[node.serial] for node in nodes]) for nodes in (outputs, indices))
    return Form(tuple(lines), ends, picks), constants


class Compiled(NamedTuple):
    """Machine code for a form, which needs ``scratch`` doubles. ``function`` keeps it alive."""

    function: Any
    address: int
    scratch: int

    @property
    def n_normals(self) -> int:
        """The rows of scratch."""
        return self.scratch // TILE

    def run(self, tile: Any, constants: Any, key: int, count: int) -> Any:
        """Call the program on a tile of shape (rows, `TILE`), and return ``scratch[:count]``."""
        scratch, constants = np.zeros(self.scratch), np.append(constants, 0.0)
        arrays = (np.ctypeslib.as_ctypes(a.ravel()) for a in (tile, scratch, constants))
        self.function.ctypes(*arrays, key, count)
        return scratch[:count]


@functools.cache
def compile_form(form: Form, weighs: int) -> Compiled:
    """Compile a form that ``weighs`` particles of so many components, or, for 0, moves them.

    A particle with a NaN gets a log density of NaN, which a comparison could otherwise hide.
    """
    namespace = _NAMESPACE | {"carray": numba.carray}
    exec(source(form, weighs), namespace)  # made from `OPERATIONS` and positions alone
    pointer = numba.types.CPointer(numba.float64)
    signature = numba.void(pointer, pointer, pointer, numba.uint64, numba.int64)
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    function = numba.cfunc(signature, **options)(namespace["run"])
    return Compiled(function, function.address, TILE * max(form.lines.count(("draw_normal",)), 1))


def source(form: Form, weighs: int) -> str:
    """The loop over a tile. Each row of ``state`` and of ``scratch`` is `TILE` long."""

    def value(line: int, truth: bool = False) -> str:
        if gives_truth(form.lines[line][0]) == truth:
            return f"v{line}"
        return f"(v{line} != 0.0)" if truth else f"select(v{line}, 1.0, 0.0)"

    before, body = [], []
    slot = n_normals = n_draws = 0
    for line, (name, *operands) in enumerate(form.lines):
        if name == "constant":
            count = math.prod(form.sizes[: operands[0]])
            if count > _LONGEST_CHAIN:
                body.append(f"v{line} = constants[{slot} + case{operands[0]}]")
            else:
                before += [f"c{slot + k} = constants[{slot + k}]" for k in range(count)]
                chain = f"c{slot}"
                for k in range(1, count):
                    chain = f"select(case{operands[0]} == {k}, c{slot + k}, {chain})"
                body.append(f"v{line} = {chain}")
            slot += count
        elif name == "state":
            body.append(f"v{line} = state[{operands[0] * TILE} + i]")
        elif name == "draw_normal":
            row = f"carray(scratch, {(n_normals + 1) * TILE})[{n_normals * TILE}:][:count]"
            before.append(f"fill_normal(random_bits(key, {-1 - n_normals}), {row})")
            body.append(f"v{line} = scratch[{n_normals * TILE} + i]")
            n_normals += 1
        else:
            values = (value(other, takes_truth(name, k)) for k, other in enumerate(operands))
            counter = f"{n_draws * TILE} + i"
            body.append(f"v{line} = {OPERATIONS[name].format(*values, counter=counter)}")
            n_draws += name in DRAWS
        # An index is used from the first line after it, and after all the earlier indices.
        for depth, size in enumerate(form.sizes, 1):
            if line == max(form.indices[:depth]):
                index, outer = value(form.indices[depth - 1]), f"case{depth - 1}"
                body.append(f"inside{depth} = ({index} >= 0.0) & ({index} < {size})")
                own = f"int(select(inside{depth}, {index}, 0.0))"
                body.append(f"case{depth} = {outer} * {size} + {own}")
    checks = [f"inside{depth + 1}" for depth in range(len(form.sizes))]
    checks += [f"(state[{row * TILE} + i] == state[{row * TILE} + i])" for row in range(weighs)]
    sound = " & ".join(checks)
    for row, line in enumerate(form.outputs):
        result = f"select({sound}, {value(line)}, math.nan)" if sound else value(line)
        body.append(f"{'scratch' if weighs else 'state'}[{row * TILE} + i] = {result}")
    header = ["def run(state, scratch, constants, key, count):", "case0 = 0", *before]
    loop = "\n        ".join([f"for i in range(min(count, {TILE})):", *body])
    return "\n    ".join([*header, loop])


def interpret(form: Form, constants: Any, state: Any, rng: np.random.Generator) -> list[Any]:
    """The outputs for particles of shape (d, n), by NumPy. It serves the probes."""
    from scipy import special

    n, slot, values = state.shape[1], 0, list[Any]()
    draws: dict[str, Any] = {
        "draw_normal": lambda: rng.standard_normal(n),
        "draw_uniform": lambda: rng.random(n),
        "draw_gamma": lambda shape: rng.gamma(_within(shape, 1e9), size=n),
        "draw_poisson": lambda rate: rng.poisson(_within(rate, 1e9), n),
        "draw_binomial": lambda k, p: rng.binomial(_within(k, 1e9).astype(int), _within(p, 1), n),
    }
    for name, *operands in form.lines:
        if name == "constant":
            sizes = form.sizes[: operands[0]]
            picks = [np.asarray(values[line]).astype(int) for line in form.indices[: len(sizes)]]
            case = np.ravel_multi_index(picks, sizes, mode="clip") if sizes else 0
            result, slot = constants[slot + case], slot + math.prod(sizes)
        elif name == "state":
            result = state[operands[0]]
        else:
            function = draws.get(name) or getattr(np, name, None) or getattr(special, name)
            whole = name.startswith(("bitwise", "invert"))
            result = function(*(values[k].astype(int) if whole else values[k] for k in operands))
        values.append(np.asarray(result, float))
    return [values[line] for line in form.outputs]


def _within(value: Any, high: float) -> Any:
    return np.clip(np.nan_to_num(value), 0, high)
