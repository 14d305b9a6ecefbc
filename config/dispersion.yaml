# Linear waves of every scheme against the continuum.
schemes: all
spacings: [0.5]
length: 128
t_end: 30
snapshots: 121
time: {step: 0.025}
cases:
  # Every frame needs a case to take part, and a breather runs in all of them.
  breather: {kind: breather, frequency: 0.6, t_end: 6}
  # A short wave that moves to the right in the continuum, and to the left on the Izergin–Korepin lattice.
  packet:
    kind: formula
    u: "0.01 * exp(-(x/6)^2) * cos(k*x)"
    u_t: "0.01 * exp(-(x/6)^2) * sqrt(1 + k^2) * sin(k*x)"
    parameters: {k: 4}
analyses: [dispersion]
