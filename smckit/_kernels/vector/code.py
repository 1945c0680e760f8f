"""Writes one function of LLVM IR, through values that have Python's operators.

The Python that uses these runs once, and leaves instructions behind. So ``for i in code.loop(n)``
runs its body once, and a choice between values is a `select`, never an ``if``.

A vector is held in parts, one to a register, and an instruction is written once for each part, so
that the parts overlap in the processor. LLVM would split a longer vector itself, but it then packs
and unpacks every truth value.
"""

import contextlib
import functools
import itertools
import operator
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba

REAL, WHOLE, TRUTH = "double", "i64", "i1"
LANES = 8
MOST_LANES = 16  # a loop may run on to a multiple of this
_PART = "#"  # in a name, stands for the number of the part


@functools.cache
def features() -> str:
    """The processor's. numba's settings can name others than this machine's."""
    given = numba.config.CPU_FEATURES
    return numba.core.codegen.get_host_cpu_features() if given is None else given


@functools.cache
def register_lanes() -> int:
    """The numbers in one register. It changes no result."""
    return 8 if "+avx512dq" in features() else 4


def _width(lanes: int) -> int:
    return min(lanes or 1, register_lanes())


def _operator(real: str, whole: str, reflected: bool = False) -> Any:
    def method(self: "Value", other: Any) -> "Value":
        a, b = self.code.alike(*((other, self) if reflected else (self, other)))
        name = real if a.kind == REAL else whole
        result = self.code.assign(f"{name} {a}, {b.name}", a.kind, a.lanes)
        result.unsigned = a.unsigned or b.unsigned
        if "cmp" in name:
            result.kind = TRUTH
        return result

    return method


class Value:
    """A vector of ``lanes`` numbers, or with none a single number, which broadcasts.

    A product and a sum may be fused, and so rounded once. `unfused` forbids that.
    """

    __array_ufunc__ = None
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self, code: "Code", name: str, kind: str, lanes: int = 0, unsigned: bool = False
    ) -> None:
        self.code, self.name, self.kind, self.lanes = code, name, kind, lanes
        self.unsigned = unsigned

    @property
    def type(self) -> str:
        """As LLVM writes it."""
        return _type(self.kind, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("The value is not known until the code runs; use select.")

    __add__ = __radd__ = _operator("fadd contract", "add")
    __mul__ = __rmul__ = _operator("fmul contract", "mul")
    __sub__, __rsub__ = _operator("fsub contract", "sub"), _operator("fsub contract", "sub", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __and__ = __rand__ = _operator("", "and")
    __or__ = __ror__ = _operator("", "or")
    __xor__, __lshift__ = _operator("", "xor"), _operator("", "shl")
    __lt__, __le__ = _operator("fcmp olt", "icmp slt"), _operator("fcmp ole", "icmp sle")
    __gt__, __ge__ = _operator("fcmp ogt", "icmp sgt"), _operator("fcmp oge", "icmp sge")
    __eq__, __ne__ = _operator("fcmp oeq", "icmp eq"), _operator("fcmp une", "icmp ne")

    def __rshift__(self, other: Any) -> "Value":
        return _operator("", "lshr" if self.unsigned else "ashr")(self, other)

    def __neg__(self) -> "Value":
        return self.code.assign(f"fneg {self}", REAL, self.lanes)

    def __invert__(self) -> "Value":
        return self ^ True

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def cast(self, how: str, kind: str) -> "Value":
        """The result of one of LLVM's conversions."""
        return self.code.assign(f"{how} {self} to {_type(kind, self.lanes)}", kind, self.lanes)

    def with_sign(self, signed: bool) -> "Value":
        """The same bits, as a signed or an unsigned whole number."""
        return Value(self.code, self.name, self.kind, self.lanes, not signed)

    def as_row(self) -> "Row":
        """The real numbers at this address."""
        return Row(self.code, self.cast("inttoptr", "double*").name)

    def parts(self) -> list["Value"]:
        """The vector's parts, in order."""
        width = _width(self.lanes)
        names = (self.name.replace(_PART, str(k)) for k in range(self.lanes // width))
        return [Value(self.code, name, self.kind, width) for name in names] or [self]

    def split(self) -> list["Value"]:
        """Each lane's number."""
        return [
            self.code.assign(f"extractelement {part}, i32 {k}", self.kind)
            for part in self.parts()
            for k in range(part.lanes)
        ]

    def mask(self) -> "Value":
        """A whole number whose bit k is the truth value in lane k."""
        width = _width(self.lanes)
        masks = [
            self.code.assign(f"bitcast {part} to i{width}", f"i{width}").cast("zext", WHOLE)
            for part in self.parts()
        ]
        return functools.reduce(lambda later, mask: (later << width) | mask, reversed(masks))

    def any(self) -> "Value":
        """Whether some lane is true."""
        return functools.reduce(operator.or_, self.parts()).mask() != 0 if self.lanes else self


class Row:
    """An array of eight-byte numbers. An index is a vector's start, or a list of its places."""

    def __init__(self, code: "Code", name: str, kind: str = REAL) -> None:
        self.code, self.name, self.kind = code, name, kind

    def __str__(self) -> str:
        return f"{self.kind}* {self.name}"

    def __add__(self, offset: Any) -> "Row":
        if isinstance(offset, int) and offset == 0:
            return self
        step = f"getelementptr {self.kind}, {self}, {self.code.constant(offset, WHOLE)}"
        return Row(self.code, self.code.assign(step, "").name, self.kind)

    def __getitem__(self, index: Any) -> Value:
        if isinstance(index, list):
            return self.code.join([self.load(place) for place in index])
        return self.load(index, self.code.lanes)

    def __setitem__(self, index: Any, value: Value) -> None:
        if isinstance(index, list):
            for place, number in zip(index, value.split(), strict=True):
                self.store(place, number)
        else:
            self.store(index, self.code.spread(self.code.constant(value, self.kind)))

    def load(self, index: Any, lanes: int = 0) -> Value:
        """One number, or a vector."""
        shape, start = _type(self.kind, lanes), self + index
        sources = [(start + k).view(shape) for k in range(0, lanes or 1, _width(lanes))]
        loads = [f"load {shape}, {source}, align 8" for source in sources]
        return self.code.assign_parts(loads, self.kind, lanes)

    def store(self, index: Any, value: Value) -> None:
        """Write one number, or a vector."""
        start = self + index
        for k, part in enumerate(value.parts()):
            self.code.emit(f"store {part}, {(start + k * part.lanes).view(part.type)}, align 8")

    def view(self, kind: str) -> "Row":
        """The same memory, as another kind of number."""
        if kind == self.kind:
            return self
        return Row(self.code, self.code.assign(f"bitcast {self} to {kind}*", "").name, kind)

    def address(self) -> Value:
        """Where it starts, as a whole number."""
        return self.code.assign(f"ptrtoint {self} to i64", WHOLE)


class Variable:
    """Holds numbers that a loop or a branch may replace."""

    def __init__(self, first: Value) -> None:
        self._first, self._place = first, first.code.allocate(first.kind, first.lanes or 1)
        self.set(first)

    def get(self) -> Value:
        """The present value."""
        return self._place.load(0, self._first.lanes).with_sign(not self._first.unsigned)

    def set(self, value: Any) -> None:
        """Replace it."""
        self._place.store(0, self._first.code.alike(self._first, value)[1])


class Code:
    """A function that returns nothing. Each parameter is "row" or "whole".

    Attributes
    ----------
    arguments : list of Row or Value
    lanes : int
        Of the vectors that the present loop loads.
    imports : list of int
        Addresses in this process. They stay out of the text, so that it can be cached.
    owners : list
        What must outlive the machine code, for those addresses to stay valid.
    """

    def __init__(self, *parameters: str) -> None:
        self.arguments: list[Any] = [
            Row(self, f"%a{k}") if kind == "row" else Value(self, f"%a{k}", WHOLE)
            for k, kind in enumerate(parameters)
        ]
        self.lanes, self.imports, self.declarations = LANES, list[int](), set[str]()
        self._entry, self._body, self._serials = list[str](), list[str](), itertools.count()
        self.owners: list[object] = []
        self._buffers: dict[tuple[str, int], Row] = {}

    def text(self) -> str:
        """The module, whose function is called ``run``."""
        table = f"[{len(self.imports) + 1} x i64]"
        return "\n".join(
            [
                f"@imports = global {table} zeroinitializer",
                *sorted(self.declarations),
                f"define void @run({', '.join(map(str, self.arguments))}) nounwind {{",
                f"%imports = bitcast {table}* @imports to i64*",
                *self._entry,
                *self._body,
                "ret void\n}",
                '!0 = !{!"branch_weights", i32 1, i32 100}',
            ]
        )

    def emit(self, instruction: str) -> None:
        """Add an instruction that has no result."""
        self._body.append(instruction)

    def assign(self, instruction: str, kind: str, lanes: int = 0) -> Value:
        """Add an instruction, and give its result."""
        count = lanes // _width(lanes) if _PART in instruction else 1
        parts = [instruction.replace(_PART, str(k)) for k in range(count)]
        return self.assign_parts(parts, kind, lanes)

    def assign_parts(self, instructions: list[str], kind: str, lanes: int) -> Value:
        """Add an instruction for each part of a vector, or one for all of them."""
        name = f"%v{next(self._serials)}" + f".{_PART}" * (len(instructions) > 1)
        for k, instruction in enumerate(instructions):
            self._body.append(f"{name.replace(_PART, str(k))} = {instruction}")
        return Value(self, name, kind, lanes)

    def allocate(self, kind: str, size: int = 1) -> Row:
        """Room on the stack."""
        name = f"%v{next(self._serials)}"
        self._entry.append(f"{name} = alloca [{size} x {kind}], align 64")
        self._entry.append(f"{name}.start = bitcast [{size} x {kind}]* {name} to {kind}*")
        return Row(self, f"{name}.start", kind)

    def buffer(self, kind: str, size: int) -> Row:
        """Room on the stack for a moment's use: all who ask for the same share it."""
        if (kind, size) not in self._buffers:
            self._buffers[kind, size] = self.allocate(kind, size)
        return self._buffers[kind, size]

    def constant(self, number: Any, kind: str = REAL) -> Value:
        """A Python number as a value. A value stays as it is."""
        if isinstance(number, Value):
            return number
        if kind == REAL:
            return Value(self, "0x" + struct.pack(">d", number).hex(), kind)
        return Value(self, str((int(number) + 2**63) % 2**64 - 2**63), kind)

    def spread(self, value: Value, lanes: int | None = None) -> Value:
        """A vector with this number in every lane."""
        lanes = self.lanes if lanes is None else lanes
        if value.lanes == lanes:
            return value
        if value.name.startswith("%"):
            shape = f"<1 x {value.kind}>"
            one = self.assign(f"insertelement {shape} undef, {value}, i32 0", shape)
            shuffle = f"shufflevector {one}, {shape} undef, <{_width(lanes)} x i32> zeroinitializer"
            name = self.assign(shuffle, value.kind).name
        else:
            name = f"<{', '.join([str(value)] * _width(lanes))}>"
        return Value(self, name, value.kind, lanes, value.unsigned)

    def join(self, numbers: Sequence[Value]) -> Value:
        """The vector of these numbers."""
        kind, lanes = numbers[0].kind, len(numbers)
        vector = Value(self, "undef", kind, lanes)
        for k in range(width := _width(lanes)):
            pairs = zip(vector.parts(), numbers[k::width], strict=True)
            steps = [f"insertelement {part}, {number}, i32 {k}" for part, number in pairs]
            vector = self.assign_parts(steps, kind, lanes)
        return vector

    def alike(self, *operands: Any, lanes: int = 0) -> list[Value]:
        """The operands as values of one type."""
        known = [operand for operand in operands if isinstance(operand, Value)]
        kind, lanes = known[0].kind if known else REAL, max([lanes, *(v.lanes for v in known)])
        return [self.spread(self.constant(operand, kind), lanes) for operand in operands]

    def imported(self, address: int, owner: object = None) -> Value:
        """An address that is filled in when the code is loaded. Its ``owner`` is kept alive."""
        self.imports.append(address)
        self.owners.append(owner)
        return Row(self, "%imports", WHOLE).load(len(self.imports) - 1)

    def call(self, address: int, *arguments: Row | Value, owner: object = None) -> None:
        """Call a function that takes addresses and whole numbers, and returns nothing."""
        words = [str(a.address() if isinstance(a, Row) else a) for a in arguments]
        shape = f"void ({', '.join(['i64'] * len(words))})*"
        function = self.imported(address, owner).cast("inttoptr", shape)
        self.emit(f"call void {function.name}({', '.join(words)}) nounwind")

    @contextlib.contextmanager
    def when(self, condition: Value, rare: bool = False) -> Iterator[None]:
        """Run the block only if a single truth value holds."""
        label = f"b{next(self._serials)}"
        self.emit(f"br {condition}, label %{label}, label %{label}.end{', !prof !0' * rare}")
        self.emit(f"{label}:")
        yield
        self.emit(f"br label %{label}.end\n{label}.end:")

    @contextlib.contextmanager
    def repeat(self, condition: Callable[[], Value]) -> Iterator[None]:
        """Run the block for as long as the condition holds."""
        label = f"b{next(self._serials)}"
        self.emit(f"br label %{label}.test\n{label}.test:")
        self.emit(f"br {condition()}, label %{label}, label %{label}.end\n{label}:")
        yield
        self.emit(f"br label %{label}.test\n{label}.end:")

    def loop(self, stop: Value, lanes: int = LANES, step: int | None = None) -> Iterator[Value]:
        """The start of each vector below ``stop``."""
        counter, outer = Variable(self.constant(0, WHOLE)), self.lanes
        self.lanes = lanes
        with self.repeat(lambda: counter.get() < stop):
            start = counter.get()
            yield start
            counter.set(start + (step or lanes))
        self.lanes = outer


def _type(kind: str, lanes: int) -> str:
    return f"<{_width(lanes)} x {kind}>" if lanes else kind


def select(condition: Value, first: Any, second: Any) -> Value:
    """``first if condition else second``, in each lane."""
    a, b = condition.code.alike(first, second, lanes=condition.lanes)
    return condition.code.assign(f"select {condition}, {a}, {b}", a.kind, a.lanes)


def amend(value: Value, condition: Value, other: Callable[[], Value], rare: bool = True) -> Value:
    """``select(condition, other(), value)``, with no work unless some lane needs it."""
    result = Variable(value.code.spread(value, max(value.lanes, condition.lanes)))
    with value.code.when(condition.any(), rare):
        result.set(select(condition, other(), value))
    return result.get()


def unfused(instruction: str, a: Value, b: Value | float) -> Value:
    """Arithmetic that is rounded just as NumPy's is."""
    a, other = a.code.alike(a, b)
    return a.code.assign(f"{instruction} {a}, {other.name}", REAL, a.lanes)


def intrinsic(name: str, first: Value, *others: Any) -> Value:
    """One of LLVM's functions of real numbers."""
    code, operands = first.code, first.code.alike(first, *others)
    shape, lanes = operands[0].type, operands[0].lanes
    function = f"{shape} @llvm.{name}.{f'v{_width(lanes)}' * bool(lanes)}f64"
    code.declarations.add(f"declare {function}({', '.join([shape] * len(operands))})")
    return code.assign(f"call {function}({', '.join(map(str, operands))})", REAL, lanes)
