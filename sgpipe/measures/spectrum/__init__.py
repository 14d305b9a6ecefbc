"""The solitons of a snapshot, as the zeros of the scattering coefficient a(p) that docs/solitons.md defines.

1. `snapshot` cuts the ring where it is quietest, so that a soliton on the seam is no special case.
2. `scattering` tapers the field to the vacuum at the cuts, and computes a(p) by Magnus steps of fourth order. The cost
   grows as the square of the length and of the largest wave number.
3. `zeros` counts the zeros by the argument principle, finds all at once by Aberth's iteration, and polishes them on
   finer cells. Equal solitons far apart share a zero, so the line is then cut again between them.
4. `content` names and places each from its norming constant. It checks that kinks less antikinks give the winding,
   and that the energy which they leave is the radiation's, −(8/π) ∫ ln|a| dκ along k = iκ, within 2% (or 0.02).

`lattice` takes a(p) from the product of an integrable lattice's own Lax matrices, with no taper and no second energy.
Two modules need no vacuum: `periodic` gives the Floquet spectrum of a ring, and `local_charges` a lattice's
conservation laws.
"""
