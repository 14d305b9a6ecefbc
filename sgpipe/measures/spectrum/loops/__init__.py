"""The compiled loops that compute a(p). Their numba source is imported only when the kernel cache misses."""
