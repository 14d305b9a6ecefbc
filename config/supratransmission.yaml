# A chain is driven at one end, at a frequency in its gap. From which amplitude does the drive get through?
schemes: [tsuchida-two-component, izergin-korepin, finite-difference]
baseline: null
reference: none
keep: measures
plugins: [supratransmission.py]
spacings: [0.2]
x_min: 0
length: 60
t_end: 300
snapshots: {every: 1}
time: {step: 0.5, estimate: false}
cases:
  driven:
    kind: formula
    u: "0"
    ends:
      left: {value: "amplitude * tanh(t/50)^2 * sin(frequency * t)"}
      right: {absorbing: 20}
    parameters:
      frequency: [0.8, 0.85, 0.9, 0.95]
      amplitude: {from: 1, to: 3, step: 0.5}
    find: {along: amplitude, where: transmits, within: 0.02}
analyses: [transmission]
figures:
  labels:
    reach: largest |u| at x = 20
    threshold_estimate: the continuum's estimate
    threshold: least amplitude that gets through
