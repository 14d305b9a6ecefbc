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
    spacings: [0.2]
    length: 8
    ends: free
    t_end: 200
    force:
      damping: 0.1
      # A weaker bias would lose the kink at an end. Near 0.3 the way down is chaotic, so the last leg skips that.
      bias: [{from: 0.3, to: 0.9, step: 0.05}, {from: 0.85, to: 0.45, step: -0.05}, 0]
    continue: force.bias
analyses: [voltage]
