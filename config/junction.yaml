# The current–voltage curves of two Josephson junctions that hold one kink: a ring, and a segment with hysteresis.
schemes:
  - tsuchida-two-component
  - tsuchida-scalar
  - izergin-korepin
  - hirota
  - spectral
  - speight-ward
  - finite-difference-4
  - finite-difference
  - numerov
  - strauss-vazquez
baseline: null
reference: none
spacings: [0.4, 0.2]
length: 16
t_end: 120
snapshots: 3
time: {courant: 0.5}
force: {damping: 0.2, bias: current}
cases:
  fluxon:
    kind: formula
    u: "4 * atan(exp(x)) + asin(current)"     # a kink at rest, on the vacuum of this bias
    parameters:
      current: {from: 0.05, to: 0.7, step: 0.05}
  loop:
    kind: kink
    schemes: [tsuchida-two-component, tsuchida-scalar, izergin-korepin, hirota, finite-difference]
    spacings: [0.1]     # at 0.2, the kink gets too narrow for Tsuchida's lattices
    length: 8
    ends: free
    t_end: 200
    time: {step: 0.125, estimate: false}
    force:
      damping: 0.2
      # Below 0.5 the way down may turn chaotic, so the last leg skips that stretch.
      bias: [{from: 0.4, to: 1.2, step: 0.05}, {from: 1.15, to: 0.5, step: -0.05}, 0]
    continue: force.bias
analyses: [voltage]
