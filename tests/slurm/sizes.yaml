schemes: [tsuchida-two-component]
spacings: [0.4, 0.2, 0.1]
length: 64
t_end: 4
cases:
  kink: {kind: kink, velocity: {from: 0.1, to: 0.3, count: 41}}
  pulse: {kind: formula, u: "0", u_t: "sech(x)"}
  # Large enough to be submitted on its own.
  large: {kind: kink, length: 200000, spacings: 0.2, t_end: 0.2, snapshots: 3, schemes: izergin-korepin}
