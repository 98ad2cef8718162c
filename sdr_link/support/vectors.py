"""Explicit SIMD for Numba kernels, as generic LLVM vectors that lower to any CPU's own instructions.

The body of a `vector_function` runs once, while its caller is compiled. Its operators emit instructions instead
of computing, so its Python loops unroll and whatever it works out in plain Python becomes a constant.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Index: TypeAlias = int | ir.Value  # known while compiling, or only at run time


@dataclass(frozen=True)
class Vector:
    """Lanes of signed integers or floats. An operand may also be a sequence of constants, one for each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: "Operand") -> "Vector":
        return self._arithmetic("add", other)

    def __sub__(self, other: "Operand") -> "Vector":
        return self._arithmetic("sub", other)

    def __mul__(self, other: "Operand") -> "Vector":
        return self._arithmetic("mul", other)

    def __and__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.and_, other)

    def __or__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.or_, other)

    def __getitem__(self, lanes: Iterable[int]) -> "Vector":
        """Gather lanes, like NumPy's indexing by an array."""
        mask = _constant(ir.IntType(32), lanes)
        return Vector(self.builder, self.builder.shuffle_vector(self.value, self.value, mask))

    def followed_by(self, other: "Vector") -> "Vector":
        mask = _constant(ir.IntType(32), range(2 * self.value.type.count))
        return Vector(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))

    def minimum(self, other: "Operand") -> "Vector":
        return self._apply(lambda a, b: self.builder.select(self.builder.icmp_signed("<", a, b), a, b), other)

    def _arithmetic(self, name: str, other: "Operand") -> "Vector":
        if isinstance(self.value.type.element, ir.IntType):
            return self._apply(getattr(self.builder, name), other)
        return self._apply(partial(getattr(self.builder, f"f{name}"), flags=["contract"]), other)

    def _apply(self, instruction: Callable[[ir.Value, ir.Value], ir.Value], other: "Operand") -> "Vector":
        value = other.value if isinstance(other, Vector) else _constant(self.value.type.element, other)
        return Vector(self.builder, instruction(self.value, value))


Operand = Vector | Iterable[int]


@dataclass(frozen=True)
class Memory:
    """A contiguous array."""

    builder: ir.IRBuilder
    pointer: ir.Value
    element: ir.Type

    def __getitem__(self, part: slice) -> "Memory":
        """The array from `part.start` on. Unlike a slice made in the kernel, this costs no reference counting."""
        return replace(self, pointer=self.builder.gep(self.pointer, [_index(part.start)]))

    def row(self, index: ir.Value, length: int) -> "Memory":
        """The array from `index × length` on."""
        return self[self.builder.mul(index, index.type(length)) :]

    def load(self, lanes: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(lanes), align=1))

    def store(self, vector: Vector) -> None:
        """Write at the array's start. Integers lose their high bits if its elements are narrower than the lanes."""
        lanes = vector.value.type.count
        narrowed = self.builder.trunc(vector.value, ir.VectorType(self.element, lanes))
        self.builder.store(narrowed, self._address(lanes), align=1)

    def item(self, index: Index) -> ir.Value:
        """One element, to use as an `Index`."""
        return self.builder.load(self[index:].pointer)

    def add_up(self, lanes: int, stop: ir.Value, step: int, term: Callable[[Index], Vector]) -> Vector:
        """Add up `term(n)`, a vector of this array's type, for n in `range(0, stop, step)`. This loop stays a loop."""
        builder, kind = self.builder, ir.VectorType(self.element, lanes)
        total = cgutils.alloca_once(builder, kind)
        builder.store(ir.Constant(kind, None), total)
        with cgutils.for_range_slice(builder, stop.type(0), stop, stop.type(step)) as (n, _):
            builder.store((Vector(builder, builder.load(total)) + term(n)).value, total)
        return Vector(builder, builder.load(total))

    def _address(self, lanes: int) -> ir.Value:
        return self.builder.bitcast(self.pointer, ir.VectorType(self.element, lanes).as_pointer())


def vector_function(body: Callable[..., None]) -> Callable[..., None]:
    """Make `body` callable from a kernel. It gets a `Memory` for an array, and an `Index` for an integer."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        def unwrap(kind: Any, value: ir.Value) -> Any:
            if isinstance(kind, types.Literal):
                return kind.literal_value
            if isinstance(kind, types.Integer):
                return value
            array = context.make_array(kind)(context, builder, value)
            return Memory(builder, array.data, context.get_data_type(kind.dtype))

        body(*map(unwrap, signature.args, values))
        return context.get_dummy_value()

    def declare(typing_context: Any, *kinds: Any) -> Any:
        return types.void(*kinds), emit

    # Numba reads the parameters from the declaration, after a first one of its own.
    names = ("_", *inspect.signature(body).parameters)
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    declare.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(prefer_literal=True)(declare)


def _index(index: Index) -> ir.Value:
    return ir.IntType(32)(index) if isinstance(index, int) else index


def _constant(element: ir.Type, values: Iterable[int]) -> ir.Constant:
    lanes = [int(value) for value in values]
    return ir.Constant(ir.VectorType(element, len(lanes)), lanes)
