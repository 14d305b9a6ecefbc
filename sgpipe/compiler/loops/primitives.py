"""What numba lacks: stack rows, calls through addresses, and arithmetic on whole registers."""

from typing import Any

from llvmlite import ir
from numba import cfunc, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from sgpipe.compiler.layout import MOST_TERMS, TILE_ROW
from sgpipe.compiler.loops.registers import Register, each_register, element

# Fused multiply-add is the only liberty taken, so NaN and infinity still propagate.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
# The decorator for a function that only other compiled code calls.
helper = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)

_TYPES = {"i": types.int64, "d": types.float64, "I": types.CPointer(types.int64), "D": types.CPointer(types.float64)}
_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)


def entry_point(function: Any, signature: str) -> Any:
    """Compile a loop as a C function. native.py explains the letters of the signature."""
    return cfunc(types.int64(*(_TYPES[letter] for letter in signature)), **_OPTIONS)(function)


@intrinsic
def stack_row(typing: Any) -> Any:
    """Return a pointer to TILE_ROW doubles on the stack, which last until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, _DOUBLE, size=TILE_ROW)

    return _TYPES["D"](), generate


@intrinsic
def at(typing: Any, pointer: Any, offset: Any) -> Any:
    """Return the pointer that is `offset` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def is_null(typing: Any, pointer: Any) -> Any:
    """Tell whether Python passed None for this pointer."""
    return types.boolean(pointer), lambda context, builder, _, values: cgutils.is_null(builder, values[0])


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns an integer, with a tuple of arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        function = ir.FunctionType(_INTEGER, [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)

    return types.int64(types.int64, arguments), generate


@intrinsic
def to_bits(typing: Any, value: Any) -> Any:
    """Read the bits of a double as an integer."""
    return types.int64(types.float64), lambda context, builder, _, values: builder.bitcast(values[0], _INTEGER)


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    """Read the bits of an integer as a double."""
    return types.float64(types.int64), lambda context, builder, _, values: builder.bitcast(values[0], _DOUBLE)


@intrinsic
def combine_rows(typing: Any, origin: Any, offsets: Any, weights: Any, terms: Any, count: Any) -> Any:
    """Write two linear combinations of the same rows, on `count` sites rounded up to whole registers.

    `offsets` leads from `origin` to the two targets and then to the rows, and each row has two weights.
    Each number of terms up to MOST_TERMS has a loop of its own, which keeps the weights and addresses in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin, offsets, weights, terms, count = arguments
        done = builder.append_basic_block()
        cases = builder.switch(terms, done)
        for number in range(1, MOST_TERMS + 1):
            cases.add_case(number, case := builder.append_basic_block())
            builder.position_at_end(case)
            rows = [builder.gep(origin, [element(builder, offsets, j)]) for j in range(2 + number)]
            factors = [Register.spread(builder, element(builder, weights, j)) for j in range(2 * number)]
            with each_register(builder, count) as (i, _):
                # Each row is used up before the next is loaded, since AVX2 has no registers to spare.
                value = Register.load(builder, rows[2], i)
                one, other = factors[0] * value, factors[1] * value
                for j in range(1, number):
                    value = Register.load(builder, rows[2 + j], i)
                    one, other = one + factors[2 * j] * value, other + factors[2 * j + 1] * value
                one.store(rows[0], i)
                other.store(rows[1], i)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.void(origin, offsets, weights, types.int64, types.int64), generate


@intrinsic
def multiply_add_lanes(typing: Any, target: Any, factor: Any, row: Any) -> Any:
    """Add factor · row[i] to target[i] for LANES values of i. On short rows, a vectoriser's checks cost as much."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, factor, row = arguments
        product = Register.spread(builder, factor) * Register.load(builder, row)
        (Register.load(builder, target) + product).store(target)
        return context.get_dummy_value()

    return types.void(target, types.float64, row), generate


@helper
def fill_halo(row: Any, sites: int, before: int, after: int, jump: float) -> None:
    """Continue a row around the ring, by `before` cells to the left and `after` cells to the right.

    `row` points to site 0, and `jump` is what it gains in one lap. Each cell copies one that is already right.
    """
    for i in range(after):
        row[sites + i] = row[i] + jump
    for i in range(before):
        row[-1 - i] = row[sites - 1 - i] - jump


@helper
def total(row: Any, count: int) -> float:
    """Sum a row in four parts, since one chain of additions would wait on each link."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a, b, c, d = a + row[i], b + row[i + 1], c + row[i + 2], d + row[i + 3]
    for i in range(count - count % 4, count):
        a += row[i]
    return (a + b) + (c + d)
