"""How a scheme is written once, and what is derived from that one definition.

A scheme subclasses `Scheme` in base.py, and may use calculus.py, families.py, matrices.py and backlund.py. traced.py
runs its methods on symbols, and lattice.py gives the result a spacing. The two files named level_ do the same for a
scheme that has a `step`, and forms.py chooses between them.
"""
