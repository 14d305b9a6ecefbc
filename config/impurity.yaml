# How fast must a kink be to pass a repulsive impurity? A rigid one needs 8 (γ − 1) = 8 μ / 3.
schemes: [finite-difference-4, finite-difference, tsuchida-two-component, izergin-korepin]
baseline: null
reference: none
spacings: [0.8, 0.4]
length: 64
snapshots: 7
time: {step: 0.25, estimate: false}
force: {extra: "-mu * sech(x)^2 * sin(u)"}
cases:
  kink:
    kind: kink
    position: -12
    velocity: {from: 0.2, to: 0.6, step: 0.05}
    parameters:
      mu: [0.1, 0.2, 0.3, 0.4, 0.5]
    t_end: 30 / velocity     # until it is well past the impurity, or well on its way back
    find: {along: velocity, where: passed, within: 1e-3}
analyses: [passed]
