"""Explicit SIMD for Numba kernels, as generic LLVM vectors that lower to any CPU's own instructions.

The body of a `vector_function` runs once, while its caller is compiled. Its operators emit instructions instead
of computing, so its Python loops unroll and whatever it works out in plain Python becomes a constant.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@dataclass(frozen=True)
class Vector:
    """Signed integer lanes. An operand may also be a sequence of constants, one for each lane."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.add, other)

    def __sub__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.sub, other)

    def __mul__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.mul, other)

    def __and__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.and_, other)

    def __or__(self, other: "Operand") -> "Vector":
        return self._apply(self.builder.or_, other)

    def __getitem__(self, lanes: Iterable[int]) -> "Vector":
        """Gather lanes, like NumPy's indexing by an array."""
        mask = _constant(ir.IntType(32), lanes)
        return Vector(self.builder, self.builder.shuffle_vector(self.value, self.value, mask))

    def minimum(self, other: "Operand") -> "Vector":
        return self._apply(lambda a, b: self.builder.select(self.builder.icmp_signed("<", a, b), a, b), other)

    def _apply(self, instruction: Callable[[ir.Value, ir.Value], ir.Value], other: "Operand") -> "Vector":
        value = other.value if isinstance(other, Vector) else _constant(self.value.type.element, other)
        return Vector(self.builder, instruction(self.value, value))


Operand = Vector | Iterable[int]


@dataclass(frozen=True)
class Memory:
    """A contiguous array of integers."""

    builder: ir.IRBuilder
    pointer: ir.Value
    element: ir.IntType

    def load(self, lanes: int, start: int = 0) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(lanes, start), align=1))

    def store(self, vector: Vector) -> None:
        """Write at the array's start, dropping high bits if its elements are narrower than the lanes."""
        lanes = vector.value.type.count
        narrowed = self.builder.trunc(vector.value, ir.VectorType(self.element, lanes))
        self.builder.store(narrowed, self._address(lanes, 0), align=1)

    def _address(self, lanes: int, start: int) -> ir.Value:
        first = self.builder.gep(self.pointer, [ir.IntType(32)(start)])
        return self.builder.bitcast(first, ir.VectorType(self.element, lanes).as_pointer())


def vector_function(body: Callable[..., None]) -> Callable[..., None]:
    """Make `body` callable from a kernel. It gets a `Memory` for each array, and constant arguments as they are."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        def unwrap(kind: Any, value: ir.Value) -> Any:
            if isinstance(kind, types.Literal):
                return kind.literal_value
            return Memory(
                builder, context.make_array(kind)(context, builder, value).data, context.get_data_type(kind.dtype)
            )

        body(*map(unwrap, signature.args, values))
        return context.get_dummy_value()

    def declare(typing_context: Any, *kinds: Any) -> Any:
        return types.void(*kinds), emit

    # Numba reads the parameters from the declaration, after a first one of its own.
    parameters = [
        inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        for name in ("_", *inspect.signature(body).parameters)
    ]
    declare.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return intrinsic(prefer_literal=True)(declare)


def _constant(element: ir.Type, values: Iterable[int]) -> ir.Constant:
    lanes = [int(value) for value in values]
    return ir.Constant(ir.VectorType(element, len(lanes)), lanes)
