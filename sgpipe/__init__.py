"""Parameter studies of the sine-Gordon equation on any lattice. The names below are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgpipe.version import __version__

if TYPE_CHECKING:
    from sgpipe.analysis.results import open_results as open_results
    from sgpipe.continuum.exact import exact as exact
    from sgpipe.measures.definition import measure as measure
    from sgpipe.measures.spectrum.content import soliton_content as soliton_content
    from sgpipe.pipeline.run_study import run_study as run_study
    from sgpipe.runs.solve import solve as solve
    from sgpipe.schemes.definition.base import Scheme as Scheme
    from sgpipe.schemes.definition.calculus import dt as dt
    from sgpipe.support.bundled import snakefile as snakefile
    from sgpipe.support.errors import InputError as InputError
    from sgpipe.support.errors import RunFailed as RunFailed

# Each is imported on first use, so that a command, a job or the Snakefile pays only for what it needs.
_HOMES = {
    "InputError": "support.errors",
    "RunFailed": "support.errors",
    "Scheme": "schemes.definition.base",
    "dt": "schemes.definition.calculus",
    "exact": "continuum.exact",
    "measure": "measures.definition",
    "open_results": "analysis.results",
    "run_study": "pipeline.run_study",
    "snakefile": "support.bundled",
    "soliton_content": "measures.spectrum.content",
    "solve": "runs.solve",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sgpipe' has no attribute {name!r}")
    return getattr(import_module(f"sgpipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
