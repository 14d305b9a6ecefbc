"""The kinds that give the field itself, in one frame: as formulas, or as samples in a file."""

from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sgpipe.continuum.cases.base import Case
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.file_data import SampledData, Samples, read_samples
from sgpipe.continuum.formula_data import FormulaData
from sgpipe.continuum.frames import FRAMES, Frame
from sgpipe.continuum.inspection import aliasing
from sgpipe.continuum.readers.base import ColumnChoice, StoredRun
from sgpipe.continuum.readers.names import COLUMNS
from sgpipe.support.errors import InputError, Mismatch, Notice, located
from sgpipe.support.formula import Formula
from sgpipe.support.validation import Number, choose, describe, known_keys, one_of

FrameName = Annotated[Literal["lab", "xt-xx", "tt-xt", "characteristic"], one_of("frame", FRAMES)]


class FieldCase(Case):
    """The base of the kinds that give the field itself. Each has a key `frame`, and runs only in that frame."""

    if TYPE_CHECKING:
        frame: FrameName | None

    def data(self, frame: Frame, domain: Domain) -> FormulaData | SampledData:
        raise NotImplementedError

    def check(self, frame: Frame, domain: Domain) -> None:
        if self.frame != frame.name:
            raise Mismatch(f"the data are given in the frame {self.frame}, and the scheme's is {frame.name}")
        self.data(frame, domain)  # raises if they are faulty

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        data = self.data(frame, domain)
        found = [*data.seam_notices, *aliasing(data, frame, domain, spacing)]
        if data.has_velocity and not frame.free_velocity:
            text = f"the given u_t is ignored: in the frame {frame.name}, u alone determines it"
            found.append(Notice("u_t-ignored", text))
        return found


Text = Annotated[str, BeforeValidator(lambda value: repr(float(value)) if isinstance(value, int | float) else value)]
_shared_formula_data = lru_cache(maxsize=64)(FormulaData)  # so that equal cases share one object


class FormulaCase(FieldCase):
    """The field itself, as formulas in `x`, `L`, `pi` and the parameters."""

    kind: Literal["formula"]
    u: Text = Field(description="u at t = 0.")
    u_t: Text = Field("0", description="u_t at t = 0. Ignored, with a notice, in frames where it is not free.")
    frame: FrameName = Field("lab", description="The case runs on the schemes of this frame.")

    @model_validator(mode="after")
    def _parses(self) -> Self:
        for key in ("u", "u_t"):
            with located(key):
                Formula(getattr(self, key), ["x", "L", *self.parameters])
        return self

    def data(self, frame: Frame, domain: Domain) -> FormulaData:
        return _shared_formula_data(self.u, self.u_t, tuple(self.parameters.items()), frame, domain)

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"parameters": dict(self.parameters)}  # even if empty: stored runs are named so


_shared_file_data = lru_cache(maxsize=16)(SampledData)  # so that equal cases share one spline


def _read_columns(value: Any) -> dict[str, Any] | None:
    """Validate the key `columns`, which maps x, u, u_t and t to the name or number of a column."""
    columns = {} if value is None else known_keys(value, [*COLUMNS, "t"])
    for role, wanted in columns.items():
        if wanted is None and role in ("u_t", "t"):  # the file is to be read without it
            continue
        if isinstance(wanted, bool) or not isinstance(wanted, str | int):
            raise InputError(f"expected the name or number of a column, but found {describe(wanted)}", (role,))
    return {role: int(one) if str(one).isdecimal() else one for role, one in columns.items()} or None


class FileCase(FieldCase):
    """The field itself, sampled on any grid. A run file continues that run."""

    kind: Literal["file"]
    path: Path = Field(description="A text, netCDF, `.mat` or `.npz` file with `x`, `u` and optionally `u_t`.")
    columns: Annotated[dict[str, str | int | None] | None, BeforeValidator(_read_columns)] = Field(
        None,
        description="Which column or variable is `x`, `u`, `u_t` or `t`, by name or by number from 1, where the "
        "file's own names do not say. `u_t: null` starts from rest.",
    )
    at: Number | None = Field(None, description="Which of the file's times to read; by default the latest.")
    frame: FrameName | None = Field(None, description="`lab`, or the frame that a run file names.")

    path_keys = ("path",)
    unswept_keys = ("columns",)

    @model_validator(mode="after")
    def _settle_frame(self) -> Self:
        # A stored run names its frame, so its parameters can be read without the data file.
        object.__setattr__(self, "frame", self.frame or self._frame_of_file or "lab")
        return self

    @cached_property
    def _samples(self) -> Samples:
        return read_samples(self.path, ColumnChoice(tuple((self.columns or {}).items()), self.at))

    @property
    def _frame_of_file(self) -> str | None:
        named = self._samples.source.frame
        with located("path"):
            return named and choose("frame", named, FRAMES)

    @property
    def stored_run(self) -> StoredRun | None:
        return self._samples.source.run

    def data(self, frame: Frame, domain: Domain) -> SampledData:
        return _shared_file_data(self._samples, frame, domain)

    def check(self, frame: Frame, domain: Domain) -> None:
        if self._frame_of_file not in (None, self.frame):
            raise InputError(f"{self.path} holds a run in the frame {self._frame_of_file}; remove this key", ("frame",))
        super().check(frame, domain)

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        read = [one for one in self._samples.source.notices if frame.free_velocity or one.code != "columns-unused"]
        return [*read, *super().notices(frame, domain, spacing)]

    def describe(self, domain: Domain) -> str:
        samples, data = self._samples, self.data(FRAMES[str(self.frame)], domain)
        columns, time = samples.source.columns, samples.source.time
        read = ", ".join(f"{name} from {columns[name].source}" if name in columns else "u_t = 0" for name in COLUMNS)
        return (
            f"{self.path}{'' if time is None else f' at t = {time:g}'}: {read}; {len(samples.x):,} points from "
            f"x = {samples.x[0]:g} to {samples.x[-1]:g}; winding {data.winding}, energy {data.energy:.6g}"
        )

    def data_digest(self) -> str:
        return self._samples.digest
