# The table that most papers print: 4 arctan(t sech x) on [−1, 1], with its own values or slopes at the ends.
# Do not rank the lattices by these errors. On so short an interval, the way the ends are imposed sets their size.
schemes:
  - finite-difference
  - finite-difference-4
  - numerov
  - spectral
  - speight-ward
  - strauss-vazquez
  - tsuchida-two-component
  - tsuchida-scalar
  - izergin-korepin
  - hirota
baseline: null
sites: [20, 40, 80, 160]
length: 2
t_end: 1
time: {courant: 0.5}
error_times: [0.25, 0.5, 0.75, 1]
cases:
  values: {kind: exact, u: "4 * atan(t * sech(x))", ends: {value: exact}}
  slopes: {kind: exact, u: "4 * atan(t * sech(x))", ends: {slope: exact}}
