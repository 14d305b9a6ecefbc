"""Steps for u′ = v, v′ = F(u, t) − γ(x) v that alternate between kicks of v and drifts of u."""

from typing import Any

from sgpipe.compiler.layout import LANES
from sgpipe.compiler.loops.primitives import at, call, fill_halo, helper, is_null, multiply_add_lanes, total
from sgpipe.integrators.loops.plans import SplittingPlan


def splitting(
    numbers: Any,
    memory: Any,
    constants: Any,
    power_constants: Any,
    steps: int,
    kept: Any,
    shoves: Any,
    kept_row: int,
    first: int,
) -> int:
    """Take the steps, and return their number, or 0 if a call into Python failed.

    numbers       The `SplittingPlan`.
    memory        All that the plan has an offset for.
    constants     The kernel's uniform numbers.
    kept, shoves  What `Bath.halves` gives, or null without noise. The rows of `kept` stand `kept_row` apart.
    first         The number of steps in these two arrays that have been taken before.
    """
    n = numbers
    plan = SplittingPlan(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12], n[13], n[14])
    sites, span, stride, halo, spacing, jump = plan.sites, plan.span, plan.stride, plan.halo, memory[1], memory[2]
    u, v = at(memory, plan.state), at(memory, plan.state + stride)
    acceleration, power = at(memory, plan.outputs), at(memory, plan.outputs + stride)
    is_known = False  # the acceleration at this u; so a step begins with that of the last one's closing kick
    for step in range(steps):
        half = 2 * (first + step)
        if not is_null(shoves):
            memory[0] += spacing * _relax(v, at(shoves, half * sites), at(kept, half * kept_row), power, sites)
        for index in range(plan.substeps):
            line, place = at(memory, plan.table + 4 * index), step * plan.substeps + index
            weight, kick, drift = line[0], line[1], line[2]
            fill_halo(u, sites, halo, halo, jump)
            if weight:
                fill_halo(v, sites, halo, halo, 0.0)
                if plan.power_fourier and call(plan.power_fourier, (0,)):
                    return 0
                call(plan.power, (u, stride, power, stride, sites, at(power_constants, place * plan.power_row)))
                memory[0] += spacing * weight * total(power, sites)
            if kick and not is_known:
                if plan.fourier and call(plan.fourier, (0,)):
                    return 0
                call(plan.kernel, (u, stride, acceleration, stride, sites, at(constants, place * plan.kernel_row)))
                is_known = True
            if plan.decays and drift:
                decay = at(memory, plan.decays + 2 * stride * int(line[3]))
                for i in range(sites):
                    kicked = v[i] + kick * acceleration[i]
                    u[i] += decay[stride + i] * kicked
                    v[i] = decay[i] * kicked
            else:
                for i in range(0, span, LANES):
                    multiply_add_lanes(at(v, i), kick, at(acceleration, i))
                    multiply_add_lanes(at(u, i), drift, at(v, i))
            is_known = is_known and not drift
        if not is_null(shoves):
            half += 1
            memory[0] += spacing * _relax(v, at(shoves, half * sites), at(kept, half * kept_row), power, sites)
    return steps


@helper
def _relax(v: Any, shoves: Any, kept: Any, scratch: Any, sites: int) -> float:
    """Take half a step of damping and noise, and return the change in Σ v²/2."""
    for i in range(sites):
        change = kept[i] * v[i] + shoves[i] - v[i]
        scratch[i] = (v[i] + change / 2) * change
        v[i] += change
    return total(scratch, sites)
