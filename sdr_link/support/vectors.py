"""Explicit SIMD for Numba kernels, as generic LLVM vectors that lower to any CPU's own instructions.

The body of a `vector_function` runs once, while its caller is compiled. Its operators emit instructions instead
of computing, so its Python loops unroll and whatever it works out in plain Python becomes a constant.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partialmethod
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sdr_link.support.jit import kernel

VECTOR_BYTES = 64  # of the widest, and of a cache line

Index: TypeAlias = int | ir.Value  # known while compiling, or only at run time
Operand: TypeAlias = "Vector | float | Iterable[float]"


@dataclass(frozen=True)
class Vector:
    """Lanes of signed integers or floats. An operand may also be constants, and a single lane is broadcast."""

    builder: ir.IRBuilder  # where its operators emit their instructions
    value: ir.Value  # of an LLVM vector type

    def __len__(self) -> int:
        return self.value.type.count

    def __getitem__(self, lanes: Iterable[int]) -> "Vector":
        """Gather lanes, like NumPy's indexing by an array."""
        return self._shuffle(self, lanes)

    def followed_by(self, other: "Vector") -> "Vector":
        """Concatenate two vectors of one length."""
        return self._shuffle(other, range(2 * len(self)))

    def _binary(self, of_integers: str, of_floats: str, other: Operand) -> "Vector":
        if self._is_integer:
            return replace(self, value=getattr(self.builder, of_integers)(*self._align(other)))
        # "contract" lets LLVM fuse a multiply and an add.
        return replace(self, value=getattr(self.builder, of_floats)(*self._align(other), flags=["contract"]))

    __add__ = partialmethod(_binary, "add", "fadd")
    __sub__ = partialmethod(_binary, "sub", "fsub")
    __mul__ = partialmethod(_binary, "mul", "fmul")
    __truediv__ = partialmethod(_binary, "sdiv", "fdiv")
    __and__ = partialmethod(_binary, "and_", "")
    __or__ = partialmethod(_binary, "or_", "")
    __rshift__ = partialmethod(_binary, "lshr", "")  # shifts zeros in
    __xor__ = partialmethod(_binary, "xor", "")

    def _intrinsic(self, name: str, other: Operand) -> "Vector":
        operands = self._align(other)
        kind = operands[0].type
        signature = ir.FunctionType(kind, [kind, kind])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"{name}.v{kind.count}{kind.element}")
        return replace(self, value=self.builder.call(function, operands))

    # Of integers only.
    saturating_add = partialmethod(_intrinsic, "llvm.sadd.sat")
    saturating_sub = partialmethod(_intrinsic, "llvm.ssub.sat")
    unsigned_saturating_sub = partialmethod(_intrinsic, "llvm.usub.sat")
    unsigned_minimum = partialmethod(_intrinsic, "llvm.umin")
    unsigned_maximum = partialmethod(_intrinsic, "llvm.umax")

    def negated_where(self, condition: "Vector") -> "Vector":
        return condition.choose(replace(self, value=self.builder.neg(self.value)), self)

    def __abs__(self) -> "Vector":
        """Of integers. That of the most negative one is right only if it is read as unsigned."""
        return self.negated_where(self < 0)

    def _compare(self, relation: str, other: Operand) -> "Vector":
        compare = self.builder.icmp_signed if self._is_integer else self.builder.fcmp_ordered
        return replace(self, value=compare(relation, *self._align(other)))

    __lt__ = partialmethod(_compare, "<")
    __gt__ = partialmethod(_compare, ">")

    def as_floats(self) -> "Vector":
        return replace(self, value=self.builder.sitofp(self.value, ir.VectorType(ir.FloatType(), len(self))))

    def is_nan(self) -> "Vector":
        return replace(self, value=self.builder.fcmp_unordered("!=", self.value, self.value))

    def choose(self, if_true: "Vector", if_false: Operand) -> "Vector":
        """Like NumPy's `where`, on the result of a comparison."""
        return replace(self, value=self.builder.select(self.value, *if_true._widened(len(self))._align(if_false)))

    def minimum(self, other: "Vector") -> "Vector":
        return (self < other).choose(self, other)

    def maximum(self, other: "Vector") -> "Vector":
        return (self > other).choose(self, other)

    def _shuffle(self, other: "Vector", lanes: Iterable[int]) -> "Vector":
        mask = _constant(ir.IntType(32), np.array(list(lanes)))
        return replace(self, value=self.builder.shuffle_vector(self.value, other.value, mask))

    def _align(self, other: Operand) -> tuple[ir.Value, ir.Value]:
        """Return both operands as vectors of one length."""
        if not isinstance(other, Vector):
            other = replace(self, value=_constant(self.value.type.element, np.ravel(np.asarray(other))))
        return self._widened(len(other)).value, other._widened(len(self)).value

    def _widened(self, lanes: int) -> "Vector":
        return self[[0] * lanes] if len(self) == 1 else self

    @property
    def _is_integer(self) -> bool:
        return isinstance(self.value.type.element, ir.IntType)


def totals(vectors: Sequence[Vector], lanes_each: int = 1) -> Vector:
    """Fold each of 2^n vectors down to `lanes_each` sums of every `lanes_each`-th lane. Return those side by side."""
    size = len(vectors[0])
    while len(vectors) > 1:
        vectors = list(map(Vector.followed_by, vectors[::2], vectors[1::2]))
    (joined,) = vectors
    while size > lanes_each:
        size //= 2
        halves = np.arange(len(joined)).reshape(-1, 2, size)
        joined = joined[halves[:, 0].ravel()] + joined[halves[:, 1].ravel()]
    return joined


def loop(stop: ir.Value, step: int, state: Sequence[Vector], body: Callable[..., Sequence[Vector]]) -> list[Vector]:
    """Run `state = body(n, *state)` for n in `range(0, stop, step)`. Unlike a Python loop, this one stays a loop."""
    builder = state[0].builder
    slots = [cgutils.alloca_once_value(builder, each.value) for each in state]

    def load_state() -> list[Vector]:
        return [Vector(builder, builder.load(slot)) for slot in slots]

    with cgutils.for_range_slice(builder, stop.type(0), stop, stop.type(step)) as (n, _):
        for slot, each in zip(slots, body(n, *load_state()), strict=True):
            builder.store(each.value, slot)
    return load_state()


@dataclass(frozen=True)
class Memory:
    """A contiguous array. A complex one is indexed by its elements, and loads and stores I and Q in turn."""

    builder: ir.IRBuilder  # where its loads and stores are emitted
    pointer: ir.Value  # to its first element; nothing checks bounds
    lane: ir.Type  # of an element, or of each part of a complex one

    def __getitem__(self, part: slice) -> "Memory":
        """The array from `part.start` on. Unlike a slice made in the kernel, this costs no reference counting."""
        start = ir.IntType(32)(part.start) if isinstance(part.start, int) else part.start
        return replace(self, pointer=self.builder.gep(self.pointer, [start]))

    def row(self, index: ir.Value, length: int) -> "Memory":
        """The array from `index × length` on."""
        return self[self.builder.mul(index, index.type(length)) :]

    def item(self, index: Index) -> ir.Value:
        """One element, to use as an `Index`."""
        return self.builder.load(self[index:].pointer)

    def zeros(self, lanes: int) -> Vector:
        return Vector(self.builder, _constant(self.lane, np.zeros(lanes)))

    def load(self, lanes: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(lanes), align=1))

    def store(self, vector: Vector) -> None:
        """Write at the array's start. Integers lose their high bits if its elements are narrower than the lanes."""
        narrowed = self.builder.trunc(vector.value, ir.VectorType(self.lane, len(vector)))
        self.builder.store(narrowed, self._address(len(vector)), align=1)

    def load_apart(self, count: int) -> tuple[Vector, Vector]:
        """Return the real parts of `count` complex elements, and the imaginary parts."""
        both = self.load(2 * count)
        return both[range(0, 2 * count, 2)], both[range(1, 2 * count, 2)]

    def _address(self, lanes: int) -> ir.Value:
        return self.builder.bitcast(self.pointer, ir.VectorType(self.lane, lanes).as_pointer())


def vector_function(body: Callable[..., None]) -> Callable[..., None]:
    """Make `body` callable from a kernel. An array becomes a `Memory`, an integer an `Index`, a float a single lane."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        def unwrap(kind: Any, value: ir.Value) -> Any:
            if isinstance(kind, types.Literal):
                return kind.literal_value
            if isinstance(kind, types.Integer):
                return value
            if isinstance(kind, types.Float):
                single = context.cast(builder, value, kind, types.float32)
                return Vector(builder, builder.bitcast(single, ir.VectorType(single.type, 1)))
            lane = getattr(kind.dtype, "underlying_float", kind.dtype)
            return Memory(builder, context.make_array(kind)(context, builder, value).data, context.get_data_type(lane))

        body(*map(unwrap, signature.args, values))
        return context.get_dummy_value()

    def declare(typing_context: Any, *kinds: Any) -> Any:
        return types.void(*kinds), emit

    # Numba reads the parameters from the declaration, after a first one of its own.
    names = ("_", *inspect.signature(body).parameters)
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    declare.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    declare.__module__ = body.__module__  # so that the cache notices a change there
    return intrinsic(prefer_literal=True)(declare)


@kernel
def aligned_bytes(count: int) -> np.ndarray:
    """Return int8 space that starts a cache line. A vector that straddles two takes twice as long to move."""
    space = np.empty(count + VECTOR_BYTES, np.int8)
    return space[-np.intp(space.ctypes.data) % VECTOR_BYTES :][:count]


def _constant(lane: ir.Type, values: np.ndarray) -> ir.Constant:
    kind = int if isinstance(lane, ir.IntType) else float
    return ir.Constant(ir.VectorType(lane, len(values)), [kind(value) for value in values])
