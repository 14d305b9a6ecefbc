"""Compare discretizations of the sine-Gordon equation. The names below are the whole public interface."""

from sgpipe.bundled import snakefile
from sgpipe.errors import InputError, RunFailed
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.solve import solve
from sgpipe.version import __version__

__all__ = ["InputError", "RunFailed", "Scheme", "__version__", "dt", "snakefile", "solve"]
