"""One file a lattice. `definition/` holds the language that they are written in."""
