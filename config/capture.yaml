# Does a kink–antikink pair escape from its collision, or does the lattice bind it into a breather?
schemes:
  - finite-difference
  - finite-difference-4
  - speight-ward
  - tsuchida-two-component
  - tsuchida-scalar
  - izergin-korepin
  - hirota
baseline: null
reference: none
keep: measures    # the runs would take half a gigabyte
spacings: [1, 0.8, 0.625, 0.5]    # each gives an even number of sites, so that the pair meets on a site
length: 160
t_end: 400    # the slowest pair meets at t = 170
snapshots: {every: 2}    # often enough to count the meetings
time: {step: 0.25, estimate: false}
cases:
  collide:
    kind: kink-antikink
    velocity: {from: 0.04, to: 0.5, step: 0.02}    # some lattices pin slower kinks where they start
    separation: 20    # a lattice slows the kinks on their way, so the threshold depends on this
    find: {along: velocity, where: outcome == escaped, within: 1e-3}
analyses: [collision]
figures:
  labels: {outcome == escaped: escape}
  plots:
    speeds: {x: speed_in, y: speed_out, panels: spacing}    # a window of capture is a gap in its curve
