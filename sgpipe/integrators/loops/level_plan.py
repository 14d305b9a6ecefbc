"""Where the loops of a fully discrete scheme find each number in the table of integers that they are given."""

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
