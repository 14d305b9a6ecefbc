"""Velocity Verlet steps for u′ = v, v′ = F(u, t)."""

from typing import Any

from sgpipe.compiler.loops.primitives import at, call, fill_halo, total


def verlet(
    kernel: int,
    constants: Any,
    kernel_row: int,
    power: int,
    power_constants: Any,
    power_row: int,
    state: Any,
    slopes: Any,
    stride: int,
    sites: int,
    halo: int,
    jump: float,
    step: float,
    steps: int,
    fourier: int,
    work: Any,
) -> int:
    """Take the steps, and return their number, or 0 if a call into Python failed.

    kernel, power  The addresses of the kernels for the right side, and for the power of a force (0 without one).
    constants      The kernel's uniform numbers. Those of the next step stand `kernel_row` further.
    state          The rows u and v, `stride` apart, and then the other rows that the kernels read.
    slopes         Two rows for the kernels' outputs.
    jump           What u gains round the ring.
    fourier        The address of a Python function that renews the Fourier derivatives; 0 for a local scheme.
    work           One number, to which the work of the force is added.
    """
    u, v, force = state, at(state, stride), at(slopes, stride)
    for index in range(steps + 1):
        fill_halo(u, sites, halo, halo, jump)
        if fourier and call(fourier, (index,)):
            return 0
        call(kernel, (state, stride, slopes, stride, sites, at(constants, index * kernel_row)))
        # The two half kicks between steps are merged into one.
        kick = step if 0 < index < steps else step / 2
        drift = step if index < steps else 0.0
        if power:  # by the trapezoidal rule, which needs v between the two
            before = step / 2 if index else 0.0
            for i in range(sites):
                v[i] += before * force[i]
            fill_halo(v, sites, halo, halo, 0.0)
            call(power, (state, stride, slopes, stride, sites, at(power_constants, index * power_row)))
            work[0] += kick * total(slopes, sites)
            kick -= before
        for i in range(sites):
            v[i] += kick * force[i]
            u[i] += drift * v[i]
    return steps
