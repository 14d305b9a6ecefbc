"""Steps of a fully discrete scheme."""

from typing import Any

from sgpipe.compiler.loops.primitives import at, call, fill_halo, from_bits, to_bits
from sgpipe.integrators.loops import plans as slot

_EPSILON = 2.0**-52
_STALLED = 1e-10  # corrections this small that no longer shrink are the equations' own rounding


def levels(
    plan: Any,
    memory: Any,
    outputs: Any,
    scratch: Any,
    jumps: Any,
    powers: Any,
    iterations: Any,
    constants: Any,
    power_constants: Any,
    steps: int,
) -> int:
    """Take up to `steps` steps, and return how many succeeded.

    plan        Sizes, switches and addresses, at the places that plans.py names.
    memory      The levels from the oldest up, then the level that is sought, then the other rows that a kernel reads.
    outputs     What the kernel gives for an implicit step: the residuals, and then the entries of the Jacobian.
    scratch     The band matrix, for `banded`.
    jumps       What each field gains round the ring.
    powers      For each level, the sum of the power of the force over all steps up to it.
    iterations  One counter, to which the Newton iterations are added.
    constants   The kernel's uniform numbers, with a row for each step if they depend on the time.
                `power_constants` has those of the kernel that gives the power.
    """
    sites, fields, stride, halo = plan[slot.SITES], plan[slot.FIELDS], plan[slot.STRIDE], plan[slot.HALO]
    held, depth, level = plan[slot.HELD], plan[slot.DEPTH], fields * stride
    inputs, sought = at(memory, (held - depth) * level), at(memory, held * level)
    for step in range(steps):
        for row in range(depth * fields):
            fill_halo(at(inputs, row * stride), sites, halo, halo, jumps[row % fields])
        if plan[slot.ITERATES]:
            newest = at(sought, -level)
            for i in range(-halo, level - halo):
                sought[i] = newest[i] + (newest[i] - inputs[i])
        here, before, done = at(constants, step * plan[slot.KERNEL_ADVANCE]), 0.0, False
        for iteration in range(slot.MAX_ITERATIONS):
            if plan[slot.DERIVATIVES] and call(plan[slot.DERIVATIVES], (step,)):
                return step
            call(plan[slot.KERNEL], (inputs, stride, outputs if plan[slot.ITERATES] else sought, stride, sites, here))
            if not plan[slot.ITERATES]:
                done = True
                break
            iterations[0] += 1
            if plan[slot.BANDED]:
                factors = 0 if plan[slot.HAS_FIXED_JACOBIAN] and step else 1
                call(plan[slot.BANDED], (plan, outputs, scratch, factors))
            if plan[slot.INVERT] and call(plan[slot.INVERT], (step,)):
                return step
            # As integers, the largest of many doubles vectorises, and NaN wins.
            size_bits = scale_bits = 0
            for field in range(fields):
                guess, correction = at(sought, field * stride), at(outputs, field * stride)
                for i in range(sites):
                    guess[i] -= correction[i]
                    size_bits = max(size_bits, to_bits(abs(correction[i])))
                    scale_bits = max(scale_bits, to_bits(abs(guess[i])))
                fill_halo(guess, sites, halo, halo, jumps[field])
            size, scale = from_bits(size_bits), from_bits(scale_bits)
            if not scale < 1e100:
                break
            # If the corrections go on shrinking at this rate, the next one is size² / before.
            done = plan[slot.IS_LINEAR] != 0 or size * size <= _EPSILON / 16 * scale * before
            done = done or (iteration > 0 and before <= size < _STALLED * max(scale, 1.0))
            if done:
                break
            before = size
        if not done:
            return step
        if plan[slot.POWER]:
            for field in range(fields):
                fill_halo(at(sought, field * stride), sites, halo, halo, jumps[field])
            if plan[slot.DERIVATIVES] and call(plan[slot.DERIVATIVES], (step,)):
                return step
            here, total = at(power_constants, step * plan[slot.POWER_ADVANCE]), 0.0
            call(plan[slot.POWER], (inputs, stride, outputs, stride, sites, here))
            for i in range(sites):
                total += outputs[i]
            for index in range(held - 1):
                powers[index] = powers[index + 1]
            powers[held - 1] += total
        for row in range(held * fields):
            old, new = at(memory, row * stride), at(memory, row * stride + level)
            for i in range(sites):
                old[i] = new[i]
    return steps
