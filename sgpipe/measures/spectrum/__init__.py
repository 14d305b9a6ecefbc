"""The solitons of a snapshot, as the zeros of the scattering coefficient a(p). docs/solitons.md has the method.

`snapshot` lays the field out on a line, `scattering` computes a(p) for it, `zeros` finds where that vanishes, and
`content` turns the zeros into solitons. `lattice` computes a(p) from an integrable lattice's own Lax pair instead.

Two modules need no vacuum: `periodic` gives the Floquet spectrum of a ring, and `local_charges` a lattice's
conservation laws.
"""
