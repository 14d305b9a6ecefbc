"""First-order complex recurrences around the ring, x_n = b_n + r · x_{n∓1}, a register of sites at a time.

Site by site, each value would wait for the one before. With z the shift by one site,

    1 / (1 − rz) = (1 + rz) (1 + r²z²) (1 + r⁴z⁴) / (1 − r⁸z⁸),

so three shifted sums leave a recurrence that only links whole registers of eight.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sgpipe.compiler.layout import LANES
from sgpipe.compiler.loops.primitives import at, helper
from sgpipe.compiler.loops.registers import Register, Variable, each_register, element
from sgpipe.integrators.loops.plans import RECURRENCE, SHIFTS

# Keeps a decaying tail out of the subnormal numbers, on which many processors are very slow.
_BIAS = 1e-100
_POWERS = 3  # the places in a line of the table
_SEAM = _POWERS + 2 * len(SHIFTS)

Complex = list[Register]  # the real and the imaginary part


@helper
def run_recurrences(memory: Any, stride: int, sites: int, table: Any, count: int) -> None:
    """Solve `count` recurrences in place. Each may spoil LANES cells beyond the ends of its row.

    A complex row is two real rows, `stride` apart. Each line of `table` describes one recurrence:

        0       the offset of its row in `memory`
        1       its direction, +1 or −1
        2       its depth: the number of sites over which the root r decays below rounding
        3–10    r, r², r⁴ and r⁸, as real and imaginary parts
        11–26   what the first register gains from a 1 at the last site, over all laps of the ring: the real parts,
                and then the imaginary ones
    """
    for index in range(count):
        line = at(table, index * RECURRENCE)
        real = at(memory, int(line[0]))
        _recurrence(real, at(real, stride), sites, line, line[1] > 0, int(line[2]))


@intrinsic
def _recurrence(typing: Any, real: Any, imaginary: Any, sites: Any, line: Any, is_forward: Any, depth: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *rows, sites, line, is_forward, depth = arguments
        with builder.if_else(is_forward) as branches:
            for direction, branch in zip((1, -1), branches, strict=True):
                with branch:
                    _write_recurrence(builder, rows, sites, line, direction, depth)
        return context.get_dummy_value()

    return types.void(real, imaginary, types.int64, line, types.boolean, types.int64), generate


def _write_recurrence(builder: Any, rows: list[Any], sites: Any, line: Any, direction: int, depth: Any) -> None:
    """Write one lap into which nothing enters, and then add what its last value carries across the seam."""
    zero, bias = Register.constant(builder, 0.0), Register.constant(builder, _BIAS)
    numbers = [Register.spread(builder, element(builder, line, place)) for place in range(_POWERS, _SEAM)]
    powers = {shift: numbers[2 * i : 2 * i + 2] for i, shift in enumerate(SHIFTS)}

    def register_at(distance: Any) -> list[Any]:
        first = distance if direction > 0 else builder.sub(builder.sub(sites, sites.type(LANES)), distance)
        return [cgutils.gep(builder, row, first) for row in rows]

    before = {shift: [Variable(zero), Variable(zero)] for shift in SHIFTS}  # of each sum, in the register before
    with each_register(builder, sites) as (distance, _):
        x = [Register.load(builder, place) + bias for place in register_at(distance)]
        for shift in SHIFTS[:-1]:
            moved = [part.shifted(direction * shift, old.get()) for part, old in zip(x, before[shift], strict=True)]
            _assign(before[shift], x)
            x = _add_product(x, powers[shift], moved)
        x = _add_product(x, powers[LANES], [old.get() for old in before[LANES]])
        _assign(before[LANES], x)
        _store(register_at(distance), x)

    last_site = builder.sub(sites, sites.type(1)) if direction > 0 else 0
    last = [Register.spread(builder, element(builder, row, last_site)) for row in rows]
    seam = [Register.load(builder, line, place) for place in (_SEAM, _SEAM + LANES)]
    carried = [Variable(part) for part in _add_product([zero, zero], seam, last)]
    with each_register(builder, depth) as (distance, _):
        places, gain = register_at(distance), [part.get() for part in carried]
        _store(places, [Register.load(builder, place) + part for place, part in zip(places, gain, strict=True)])
        _assign(carried, _add_product([zero, zero], powers[LANES], gain))


def _add_product(x: Complex, a: Complex, b: Complex) -> Complex:
    return [x[0] + a[0] * b[0] - a[1] * b[1], x[1] + a[1] * b[0] + a[0] * b[1]]


def _assign(variables: list[Variable], x: Complex) -> None:
    for variable, part in zip(variables, x, strict=True):
        variable.set(part)


def _store(places: list[Any], x: Complex) -> None:
    for place, part in zip(places, x, strict=True):
        part.store(place)
