"""Integrators for M y′ = f(y), and the compilation of kernels. Knows no scheme by name."""
