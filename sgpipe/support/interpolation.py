from sgpipe.continuum.ring import lagrange_weights as lagrange_weights
