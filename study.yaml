schemes:
- finite-difference
- numerov
baseline: null
spacings:
- 0.1
- 0.06666666666666667
- 0.05
- 0.025
length: 2
t_end: 2
snapshots: 3
cases:
  pair:
    kind: exact
    u: 4*atan(t*sech(x))
    ends:
      value: exact
  driven:
    kind: formula
    u: '0'
    x_min: 0
    ends:
      left:
        value: a * sin(t)^7
      right: free
    parameters:
      a:
      - 0.5
      - 1
