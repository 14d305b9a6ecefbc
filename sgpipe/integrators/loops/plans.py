"""The tables of integers that tell a compiled loop its sizes and addresses. Python writes them, and a loop reads them.

Unlike the other files here, this one does not import numba.
"""

from typing import NamedTuple

from sgpipe.compiler.layout import LANES, MOST_TERMS

SHIFTS = (1, 2, 4, LANES)  # the powers of its root that a recurrence needs
RECURRENCE = 3 + 2 * len(SHIFTS) + 2 * LANES  # numbers in one line of the table of recurrences
COMBINATION = 3 + MOST_TERMS  # and in one line of the table of linear combinations
DERIVATIVES_OF_STAGES, SOLVE = 0, 1  # what the Gauss loop asks of Python for a non-local scheme


class GaussPlan(NamedTuple):
    """The integers that the Gauss loop is given."""

    sites: int
    fields: int
    inputs: int  # the rows that the kernel reads: fields, then Fourier derivatives
    stages: int
    modes: int  # real and imaginary parts of the stages in the eigenbasis of the tableau
    stride: int  # from one row of the ring to the next
    tile_row: int  # from one scratch row to the next
    halo: int  # sites that are copied to each side of a row, for the kernel
    margin: int  # the same in whole registers, which keeps the scratch rows aligned
    work_halo: int  # the halo for the adjugate
    passes: int  # lines in the table of recurrences
    # Addresses of functions.
    kernel: int
    power: int  # 0 without a force
    fourier: int  # a call back into Python; 0 for a local scheme
    # From the constants of one stage to those of the next; 0 unless they depend on the time.
    kernel_row: int
    power_row: int
    # Offsets into memory. The stage values and other scratch rows stand at 0.
    slopes: int
    ring: int  # where the scratch rows end
    state: int
    increments: int
    work: int
    # First lines in the table of linear combinations. Those of the stage values stand at 0.
    residual: int
    elimination: int
    correction: int
    finish: int
    end: int


# The places in the plan of a fully discrete scheme.
SITES, FIELDS, STRIDE, HALO = range(4)
HELD, DEPTH = 4, 5  # levels in memory, below the one that is sought; and those of them that a step reads
ITERATES, IS_LINEAR, HAS_FIXED_JACOBIAN = 6, 7, 8
# Addresses of functions; 0 for none.
KERNEL, POWER, BANDED, DERIVATIVES, INVERT = range(9, 14)
# How far each kernel's constants move from step to step.
KERNEL_ADVANCE, POWER_ADVANCE = 14, 15
# The band's half width, and the Jacobian's entries: how many, and then each one's equation, field and offset.
WIDTH, ENTRIES = 16, 17

MAX_ITERATIONS = 100


class SplittingPlan(NamedTuple):
    """The integers that the splitting loop is given."""

    sites: int
    span: int  # the sites, rounded up to whole vector registers
    stride: int  # from one row of the ring to the next
    halo: int  # sites that are copied to each side of a row, for the kernels
    substeps: int  # lines in the table of one step
    # Addresses of functions.
    kernel: int
    power: int  # 0 without a force
    fourier: int  # a call back into Python; 0 for a local scheme
    power_fourier: int  # the same, or 0 if the power reads no Fourier derivative
    # From the constants of one substep to those of the next; 0 unless they depend on the time.
    kernel_row: int
    power_row: int
    # Offsets into memory. The work stands at 0, the spacing at 1, and what u gains round the ring at 2.
    table: int
    state: int  # the rows u and v, and then the other rows that the kernels read
    outputs: int  # a row for the acceleration, and one for the power
    decays: int  # two rows for each length of a damped drift; 0 without damping
