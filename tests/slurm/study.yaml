schemes: [finite-difference]
baseline: null
reference: none
keep: measures
plugins: height.py
spacings: [0.5]
length: 8
t_end: 1
snapshots: 3
time: {step: 0.25, estimate: false}
cases:
  # A flat field that starts at rest is highest at the start, so this changes at a = 0.123.
  search:
    kind: formula
    u: a
    parameters: {a: [0, 0.1, 0.2]}
    analyses: height
    find: {along: a, where: height > 0.123, within: 0.001}
  # A flat field moves like one pendulum.
  legs:
    kind: formula
    u: "0"
    force: {damping: 0.5, bias: [0.5, 1.5, 0.5]}
    analyses: height
    continue: force.bias
