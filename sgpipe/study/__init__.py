"""A study file to a list of runs. Light enough for the Snakefile: no numba, no xarray."""
