"""The Gauss steps. gauss.py in the folder above explains the method, and writes what these functions read.

memory      All rows. First come the scratch rows of one tile (the values of two stages, then the slopes), and then
            the rows of the whole ring (the state, the increments of the stages, derived inputs, and the work rows in
            which residuals become corrections). The plan has their offsets.
table       The linear combinations of rows. A line has two that share their sources, which halves the loads:
            the number of sources, the offsets of the two targets, and the offsets of the sources.
            One more line is left for the loop to write in.
weights     For each line of `table`, the two factors of each source.
roots       The table of `run_recurrences`.
jumps       What each field gains round the ring.
quadrature  The weight of each stage in the work of a step.
constants   The uniform numbers of the kernel, with a row for each stage of each step if they depend on the time.
            `power_constants` has those of the kernel that gives the power of the force.
"""

from typing import Any

import numpy as np

from sgpipe.compiler.layout import MOST_TERMS, NEGLIGIBLE, TILE, TILE_ROW
from sgpipe.compiler.loops.primitives import at, call, combine_rows, fill_halo, from_bits, helper, to_bits, total
from sgpipe.integrators.loops.plans import COMBINATION, DERIVATIVES_OF_STAGES, SOLVE, GaussPlan
from sgpipe.integrators.loops.recurrences import run_recurrences

_MAX_ITERATIONS = 200


@helper
def _combine(plan: Any, memory: Any, table: Any, weights: Any, first: int, last: int, start: int, count: int) -> None:
    """Run lines `first` to `last` of the table of linear combinations on one tile."""
    here = at(table, plan.end * COMBINATION)
    for index in range(first, last):
        line, factors = at(table, index * COMBINATION), at(weights, index * 2 * MOST_TERMS)
        # Rows of the whole ring move along with the tile; scratch rows stay where they are.
        for place in range(COMBINATION):
            here[place] = line[place] + (start if line[place] >= plan.ring else 0)
        combine_rows(memory, at(here, 1), factors, line[0], count)


@helper
def _stage_values(plan: Any, memory: Any, table: Any, weights: Any, stage: int, start: int, count: int) -> Any:
    """Return a kernel's input for a stage on one tile. An even stage is computed together with the next."""
    if stage % 2 == 0:
        first = stage // 2 * plan.inputs
        _combine(plan, memory, table, weights, first, first + plan.inputs, start, count + 2 * plan.margin)
    return at(memory, stage % 2 * plan.inputs * TILE_ROW + plan.margin)


@helper
def _fill_halos(plan: Any, memory: Any, first_row: int, width: int) -> None:
    """Continue the increments, or the work rows, around the ring."""
    for row in range(plan.modes * plan.fields):
        fill_halo(at(memory, first_row + row * plan.stride), plan.sites, width, width, 0.0)


@helper
def _add(row: Any, change: Any, count: int) -> int:
    """Add a change to a row, and return the bits of its largest size. Those keep their order, with NaN on top."""
    largest = 0
    for i in range(count):
        size = abs(change[i])
        row[i] += 0.0 if size < NEGLIGIBLE else change[i]
        largest = max(largest, to_bits(size))
    return largest


@helper
def _iterate(plan: Any, memory: Any, table: Any, weights: Any, constants: Any, roots: Any) -> float:
    """Do one simplified Newton iteration, and return the size of its update."""
    sites, stride = plan.sites, plan.stride
    _fill_halos(plan, memory, plan.increments, plan.halo)
    if plan.fourier and call(plan.fourier, (DERIVATIVES_OF_STAGES,)):
        return np.nan
    for start in range(0, sites, TILE):
        count = min(TILE, sites - start)
        for stage in range(plan.stages):
            values = _stage_values(plan, memory, table, weights, stage, start, count)
            slopes = at(memory, plan.slopes + stage * plan.fields * TILE_ROW)
            now = at(constants, stage * plan.kernel_row)
            call(plan.kernel, (values, plan.tile_row, slopes, plan.tile_row, count, now))
        _combine(plan, memory, table, weights, plan.residual, plan.elimination, start, count)
    if plan.fourier and call(plan.fourier, (SOLVE,)):
        return np.nan
    if plan.elimination < plan.correction:
        _fill_halos(plan, memory, plan.work, plan.work_halo)
        _combine(plan, memory, table, weights, plan.elimination, plan.correction, 0, sites)
    run_recurrences(memory, stride, sites, roots, plan.passes)
    _fill_halos(plan, memory, plan.work, plan.work_halo)
    largest = 0
    for start in range(0, sites, TILE):
        count = min(TILE, sites - start)
        _combine(plan, memory, table, weights, plan.correction, plan.finish, start, count)
        for row in range(plan.modes * plan.fields):
            increments = at(memory, plan.increments + row * stride + start)
            largest = max(largest, _add(increments, at(memory, plan.slopes + row * TILE_ROW), count))
    return from_bits(largest)


@helper
def _work(plan: Any, memory: Any, table: Any, weights: Any, constants: Any, quadrature: Any) -> float:
    """Return the work of the force over the step, from its power at the stages."""
    _fill_halos(plan, memory, plan.increments, plan.halo)
    work, power = 0.0, at(memory, plan.slopes)
    for start in range(0, plan.sites, TILE):
        count = min(TILE, plan.sites - start)
        for stage in range(plan.stages):
            values = _stage_values(plan, memory, table, weights, stage, start, count)
            now = at(constants, stage * plan.power_row)
            call(plan.power, (values, plan.tile_row, power, plan.tile_row, count, now))
            work += quadrature[stage] * total(power, count)
    return work


@helper
def _finish_step(plan: Any, memory: Any, table: Any, weights: Any) -> None:
    """Move the state to the end of the step, and predict the stages of the next."""
    for start in range(0, plan.sites, TILE):
        count = min(TILE, plan.sites - start)
        _combine(plan, memory, table, weights, plan.finish, plan.end, start, count)
        for field in range(plan.fields):
            _add(at(memory, plan.state + field * plan.stride + start), at(memory, field * TILE_ROW), count)


def gauss(
    numbers: Any,
    memory: Any,
    table: Any,
    weights: Any,
    roots: Any,
    jumps: Any,
    quadrature: Any,
    constants: Any,
    power_constants: Any,
    steps: int,
    tolerance: float,
    noise: float,
    report: Any,
) -> int:
    """Take up to `steps` steps, and return how many. `report` gets the iterations, the last update and the work."""
    n = numbers
    plan = GaussPlan(
        n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12],
        n[13], n[14], n[15], n[16], n[17], n[18], n[19], n[20], n[21], n[22], n[23], n[24], n[25],
    )  # fmt: skip
    for step in range(steps):
        for field in range(plan.fields):
            fill_halo(at(memory, plan.state + field * plan.stride), plan.sites, plan.halo, plan.halo, jumps[field])
        previous, converged, now = 0.0, False, at(constants, step * plan.stages * plan.kernel_row)
        for iteration in range(_MAX_ITERATIONS):
            update = _iterate(plan, memory, table, weights, now, roots)
            report[0] += 1
            report[1] = update
            if not update < 1e30:
                break
            # What is left to gain, if the updates go on shrinking as they just did.
            rate = max(update / previous, 1e-3) if iteration else 1.0
            at_rounding_level = iteration > 0 and update < noise and rate > 0.7
            if update < tolerance or update * rate < tolerance * (1 - rate) or at_rounding_level:
                converged = True
                break
            previous = update
        if not converged:
            return step
        if plan.power:
            now = at(power_constants, step * plan.stages * plan.power_row)
            report[2] += _work(plan, memory, table, weights, now, quadrature)
        _finish_step(plan, memory, table, weights)
    return steps
