# The default study: every scheme on three exact solutions, at four spacings.
schemes: all
spacings: [0.4, 0.2, 0.1, 0.05]
length: 96
t_end: 6
cases:
  kink: {kind: kink, velocity: 0.3}
  breather: {kind: breather, frequency: 0.6}
  collision: {kind: kink-antikink, velocity: 0.3, collision_time: 3}
