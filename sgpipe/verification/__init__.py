"""Checks of a scheme against mathematics, made on the very definition that the solver compiles."""
