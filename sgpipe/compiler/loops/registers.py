"""Arithmetic on whole vector registers, for the loops that a vectoriser does not find by itself.

This runs while numba compiles an intrinsic: each operation writes its instruction, and computes nothing.
"""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from sgpipe.compiler.layout import LANES

_VECTOR, _LANE_NUMBERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(32), LANES)


def _address(builder: Any, row: Any, index: Any) -> Any:
    return builder.bitcast(cgutils.gep(builder, row, index), _VECTOR.as_pointer())


@dataclass(frozen=True)
class Register:
    """LANES doubles. A product and a sum may fuse, as everywhere else."""

    builder: Any
    value: Any

    @classmethod
    def load(cls, builder: Any, row: Any, index: Any = 0) -> "Register":
        return cls(builder, builder.load(_address(builder, row, index), align=8))

    @classmethod
    def constant(cls, builder: Any, number: float) -> "Register":
        return cls(builder, _VECTOR([number] * LANES))

    @classmethod
    def spread(cls, builder: Any, double: Any) -> "Register":
        """Copy one double to each lane."""
        first = builder.insert_element(_VECTOR(None), double, ir.IntType(32)(0))
        return cls(builder, builder.shuffle_vector(first, first, _LANE_NUMBERS(None)))

    def store(self, row: Any, index: Any = 0) -> None:
        self.builder.store(self.value, _address(self.builder, row, index), align=8)

    def __add__(self, other: "Register") -> "Register":
        return Register(self.builder, self.builder.fadd(self.value, other.value, flags=["contract"]))

    def __sub__(self, other: "Register") -> "Register":
        return Register(self.builder, self.builder.fsub(self.value, other.value, flags=["contract"]))

    def __mul__(self, other: "Register") -> "Register":
        return Register(self.builder, self.builder.fmul(self.value, other.value, flags=["contract"]))

    def shifted(self, lanes: int, neighbour: "Register") -> "Register":
        """Move the values up by this many lanes, or down if negative. The neighbour on that side fills the gap."""
        order = _LANE_NUMBERS([(lane - lanes) % (2 * LANES) for lane in range(LANES)])
        return Register(self.builder, self.builder.shuffle_vector(self.value, neighbour.value, order))


class Variable:
    """A register that a loop carries from one round to the next."""

    def __init__(self, first: Register) -> None:
        self._builder, self._place = first.builder, cgutils.alloca_once(first.builder, _VECTOR)
        self.set(first)

    def get(self) -> Register:
        return Register(self._builder, self._builder.load(self._place))

    def set(self, register: Register) -> None:
        self._builder.store(register.value, self._place)


def each_register(builder: Any, count: Any) -> Any:
    """Write a loop over 0, LANES, 2 LANES, … below `count`, as a context that gives the index and the round."""
    return cgutils.for_range_slice(builder, count.type(0), count, count.type(LANES))


def element(builder: Any, pointer: Any, index: Any) -> Any:
    """Write the load of pointer[index]."""
    return builder.load(cgutils.gep(builder, pointer, index))
