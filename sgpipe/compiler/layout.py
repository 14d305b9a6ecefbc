"""What the compiled loops and the Python that drives them must agree on."""

from typing import NamedTuple

BLOCK = 32  # sites that one linear combination holds in registers
SINCOS_WIDTH = 16  # angles whose sines and cosines are computed at once
TILE = 256  # sites whose intermediate results stay in the processor's cache
TILE_ROW = TILE + 40  # with room for a halo; not a power of two, so that rows share no cache sets
RECURRENCE = 19  # numbers that describe one pass of recurrences
NEGLIGIBLE = 1e-60  # smaller values are set to zero before their powers turn subnormal

DERIVATIVES, SOLVE = 0, 1  # what the Gauss loop asks of a non-local scheme


class GaussPlan(NamedTuple):
    sites: int
    fields: int
    inputs: int  # the rows that the kernel reads: fields, then Fourier derivatives
    stages: int
    modes: int  # real and imaginary parts of the stages in the eigenbasis of the tableau
    stride: int
    tile_row: int
    halo: int
    work_halo: int
    passes: int
    # Addresses of functions.
    kernel: int
    power: int  # 0 without a force
    fourier: int
    # From the constants of one stage to those of the next; 0 unless they depend on the time.
    kernel_row: int
    power_row: int
    # Offsets into memory. The stage values and other scratch rows stand at 0.
    slopes: int
    state: int
    increments: int
    work: int
    # First rows in the table of linear combinations. Those of the stage values stand at 0.
    residual: int
    correction: int
    finish: int
