"""What the compiled loops and the Python that drives them must agree on."""

LANES = 8  # doubles in the widest vector register, and in a line of the processor's cache
MOST_TERMS = 10  # of a linear combination of rows, whose addresses must fit in the processor's registers
SINCOS_WIDTH = 16  # angles whose sines and cosines are computed at once
TILE = 256  # sites whose intermediate results stay in the processor's cache
TILE_ROW = TILE + 40  # with room for a halo; not a power of two, so that rows share no cache sets
NEGLIGIBLE = 1e-60  # smaller values are set to zero before their powers turn subnormal
