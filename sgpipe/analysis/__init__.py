"""Reduces each run to a small record, and makes a study's tables from those records.

record, reducer, trend, measuring    one run: what its record holds, and how that is computed
collection, parallel                 the records of all run files, with dask and a cache
series, convergence, verdict         what follows from several runs: errors, orders and whether to believe them
comparison                           each scheme against the baseline
tabulation, aggregate                all of that as tables, and the job that writes them
tables, display, latex, results      the tables on disk, as text, and in Python
"""
