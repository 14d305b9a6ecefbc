"""Reading a run alike wherever it is: just solved, in its file, or in a user's Dataset."""

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgpipe.continuum.readers.base import StoredRun
from sgpipe.continuum.run_end import RunEnd
from sgpipe.runs import run_file
from sgpipe.runs.history import History
from sgpipe.runs.spec import RunSpec

if TYPE_CHECKING:
    import xarray


class RunContents(NamedTuple):
    """A run's variables and attributes, as docs/formats.md describes them."""

    variables: Mapping[str, Any]  # a slice of one is a numpy array
    attributes: Mapping[str, Any]
    new_dataset: Callable[[], "xarray.Dataset"]  # which its caller may change without harm to the run

    @classmethod
    def of_history(cls, spec: RunSpec, history: History) -> "RunContents":
        variables, attributes = run_file.described(spec, history)

        def new_dataset() -> "xarray.Dataset":
            from sgpipe.runs import datasets  # xarray takes a second to import

            return datasets.of_arrays(variables, attributes)

        return cls({name: variable.values for name, variable in variables.items()}, attributes, new_dataset)

    @classmethod
    def of_file(cls, file: Any) -> "RunContents":
        """Read a file that netCDF4 has opened, for as long as it stays open."""

        def new_dataset() -> "xarray.Dataset":
            from sgpipe.runs import datasets

            return datasets.of_open_file(file)

        return cls(file.variables, file.__dict__, new_dataset)

    @classmethod
    def of_dataset(cls, run: "xarray.Dataset") -> "RunContents":
        return cls({str(name): one.values for name, one in run.variables.items()}, run.attrs, lambda: run.copy(True))

    @property
    def is_ok(self) -> bool:
        return bool(self.attributes["status"] == "ok")

    def end(self, which: int = -1) -> RunEnd:
        """Return the last snapshot with its lattice state, or the first if `which` is 0."""
        variables, attributes = self.variables, self.attributes
        energies = [float(variables[name][which]) for name in ("energy", "continuum_energy") if name in variables]
        state = np.array(variables["state"][which]) if "state" in variables else None
        parameters = json.loads(attributes["parameters"])
        run = StoredRun(int(attributes["winding"]), parameters, next(iter(energies), None), state)
        return RunEnd(
            np.array(variables["x"][:]), np.array(variables["u"][which]), np.array(variables["u_t"][which]), run
        )
