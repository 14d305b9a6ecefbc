# Data near the homoclinic orbit of u = π, where any error grows quickly. How long does each scheme stay true?
schemes: all
length: 2*sqrt(2)*pi
spacings: [2*sqrt(2)*pi/32, 2*sqrt(2)*pi/64, 2*sqrt(2)*pi/128]
t_end: 30       # by t = 50 the orbit has magnified rounding itself to order 1, and no reference exists
snapshots: 301
time: {step: 0.05}
cases:
  homoclinic: {kind: formula, u: "pi + 0.1*cos(2*pi*x/L)", u_t: "0"}
analyses:
  departure: {threshold: 0.01}
