"""What a measure is, and what its file may declare. docs/measures.md describes it."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.support.charts import Chart
from sgpipe.support.errors import InputError, Notice

Options = Mapping[str, Any]
Label = Callable[[Mapping[Any, Any]], str]  # a row of a table to "scheme on case (velocity = 0.2, spacing = 0.8)"
_VALUES_AT_ONCE = 250_000
_TIMES_IN_A_TABLE = 401


class Table(NamedTuple):
    """The columns that a measure declares for a table. Those that say which run a row belongs to are added."""

    shown: tuple[str, ...]  # in the report and the .tex file
    further: tuple[str, ...] = ()  # only in the .csv file and in summary.nc
    caption: str = ""  # without one, the table stays off the report's page
    formats: Mapping[str, str] = {}  # for showing numbers, such as {"speed": ".4f"}
    words: tuple[str, ...] = ()  # columns that are text even if all their cells are empty


class Finding(NamedTuple):
    """A statement for the report's summary."""

    text: str  # one sentence that can stand without the details
    details: Iterable[str] = ()  # the report takes only the first few
    needs_attention: bool = False


class Errors(NamedTuple):
    """A run's distance from its reference at each snapshot, in the max norm of u."""

    t: Array
    distance: Array
    doubt: Array  # how far the reference itself may be from the truth


class Measured(NamedTuple):
    """What a measure returns if it has more than one of columns, tables and notes."""

    columns: Mapping[str, Any] = {}  # of measures.csv
    tables: Mapping[str, Any] = {}  # each a list of dicts, a dict of columns or a DataFrame
    notes: Iterable[Notice] = ()  # for measure_notes.csv and the findings: why a cell is empty, or in doubt


@dataclass(frozen=True, eq=False)
class Measure:
    """A function that measures a run or a lattice, with what `@measure` declared about it."""

    function: Callable[..., Any]
    # The arguments before the options. `run` is the stored Dataset, `spec` its RunSpec, and `errors` its Errors or
    # None. A measure that takes `lattice` first gets the unforced Lattice, once for each scheme and spacing. If it
    # takes `problem` too, it is called once for each force as well, and may read nothing else of the Problem.
    takes: tuple[str, ...] = ("run",)
    columns: Mapping[str, str] = field(default_factory=dict)  # of measures.csv, with their labels
    # Those that hold no plain numbers, each as "word", "count" or "truth". `find` needs no comparison for them.
    kinds: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    charts: tuple[Chart, ...] = ()
    check: Callable[[list[Any], Options], None] | None = None  # of the study's RunSpecs; raises InputError
    notices: Callable[[list[Any], Options], Iterable[Notice]] | None = None  # likewise, before any run
    findings: Callable[[Mapping[str, Any], Label, Options], Iterable[Finding]] | None = None  # of the DataFrames
    # Which of "force", "ends" and "driven ends" a built-in measure takes into account. It declines the others.
    considers: tuple[str, ...] = ()

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def doc(self) -> str:
        return inspect.getdoc(self.function) or ""

    @property
    def label(self) -> str:
        return self.doc.partition("\n")[0].removesuffix(".") or self.name

    @property
    def is_of_lattice(self) -> bool:
        """Whether the measure needs no run, so that all runs on one lattice, under one force, share its result."""
        return self.takes[:1] == ("lattice",)


def measure(function: Callable[..., Any] | None = None, /, **declared: Any) -> Any:
    """Make `function(run, **options)` a measure, which a study can name under `analyses`.

    It returns a number, a truth value, a word, None or a dict of those, for the run's row in measures.csv.
    Or it returns a DataArray over one dimension, or rows, for a table of its own name.
    """
    if function is None:
        return lambda function: measure(function, **declared)
    if not (inspect.isfunction(function) and function.__name__.isidentifier()):
        raise TypeError("@measure belongs on a function, as in `def peak(run):`")
    return Measure(function, **declared)


def each_snapshot(values: Any) -> Iterator[Array]:
    """Yield the rows of a stored field over (t, x), reading a few at a time, since all may not fit in memory."""
    times, sites = values.shape
    rows = max(1, _VALUES_AT_ONCE // sites)
    for first in range(0, times, rows):
        yield from np.asarray(values[first : first + rows])


def require_laboratory(specs: list[Any]) -> None:
    """Raise InputError unless one of these runs is in the laboratory frame."""
    if not any(spec.scheme.frame == "lab" for spec in specs):
        raise InputError("it needs a scheme of the frame lab, and this study runs none")


def thinned(count: int) -> Array:
    """Return the indices of the snapshots that a built-in table keeps: a few hundred at most, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, _TIMES_IN_A_TABLE)).round().astype(int))
