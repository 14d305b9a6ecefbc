"""The kind that gives a whole solution as a formula."""

from functools import lru_cache
from typing import Literal, Self

from pydantic import Field, model_validator

from sgpipe.continuum.cases.base import Case
from sgpipe.continuum.cases.fields import FrameName, Text
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import Force
from sgpipe.continuum.formula_solution import FormulaSolution
from sgpipe.continuum.frames import FRAMES, Frame
from sgpipe.continuum.inspection import aliasing
from sgpipe.support.errors import InputError, Mismatch, Notice, located
from sgpipe.support.formula import Formula

_shared_solution = lru_cache(maxsize=64)(FormulaSolution)  # so that equal cases share one object


class ExactCase(Case):
    """A solution, as a formula in `x`, `t`, `L` and the parameters. It is the start, and the reference for errors."""

    kind: Literal["exact"]
    u: Text = Field(description="u at all times. It is refused unless it solves the equation with the case's force.")
    manufacture: bool = Field(False, description="Adds to the force whatever makes `u` a solution.")
    frame: FrameName = Field("lab", description="The case runs on the schemes of this frame.")

    has_exact_solution = True

    @model_validator(mode="after")
    def _parses(self) -> Self:
        if "t" in self.parameters:
            raise InputError("t is the time here; rename the parameter", ("parameters", "t"))
        if self.manufacture and self.frame != "lab":
            raise InputError("this needs a force, and forces belong to the frame lab", ("manufacture",))
        with located("u"):
            self._formula()
        return self

    def _formula(self) -> Formula:
        return Formula(self.u, ["x", "t", "L", *self.parameters])

    @property
    def needs_a_ring(self) -> bool:  # type: ignore[override]
        return "L" in self._formula().names

    def formula_solution(self, domain: Domain) -> FormulaSolution:
        return _shared_solution(self.u, tuple(self.parameters.items()), FRAMES[self.frame], domain)

    def data(self, frame: Frame, domain: Domain) -> FormulaSolution:
        return self.formula_solution(domain)

    def whole_force(self, given: Force, domain: Domain) -> Force:
        return given.plus(self.formula_solution(domain).residual(given)) if self.manufacture else given

    def check(self, frame: Frame, domain: Domain) -> None:
        if self.frame != frame.name:
            raise Mismatch(f"the solution is given in the frame {self.frame}, and the scheme's is {frame.name}")

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        return aliasing(self.data(frame, domain), frame, domain, spacing)
