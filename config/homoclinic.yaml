# Data near the homoclinic orbit of u = π, where any error grows quickly. Which lattices keep the nonlinear spectrum?
schemes: all
length: 2*sqrt(2)*pi
spacings: [2*sqrt(2)*pi/16, 2*sqrt(2)*pi/32, 2*sqrt(2)*pi/64]
t_end: 600
snapshots: 301
# By t = 50 the orbit has magnified rounding itself to order 1, so u has no reference and no meaningful time error.
# The spectrum does not depend on that, and `lattice_charges` shows that the step is short enough.
reference: none
time: {step: 0.1, estimate: false}
cases:
  one-mode: {kind: formula, u: "pi + 0.1*cos(2*pi*x/L)", u_t: "0"}
  two-modes: {kind: formula, u: "pi + 0.1*cos(2*pi*x/L)", u_t: "0", length: 4*sqrt(2)*pi}
analyses: [floquet, lattice_charges]
