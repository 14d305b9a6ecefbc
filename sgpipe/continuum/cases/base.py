"""What every kind of case declares. A model holds one value for each key; sweeps are the study's business."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Protocol, Self, cast, get_args

from pydantic import AfterValidator, Field, field_validator

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import Force
from sgpipe.continuum.formula_solution import FormulaSolution
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.readers.base import StoredRun
from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.ring_solution import LatticeSoliton, RingSolution
from sgpipe.support.errors import InputError, Notice, located
from sgpipe.support.formula import can_name_a_variable
from sgpipe.support.validation import Model, Number, choose, describe


def _slower_than_light(velocity: float) -> float:
    if abs(velocity) >= 1:
        raise InputError(f"found {velocity:g}, but |velocity| must be below 1, the speed of light")
    return velocity


Velocity = Annotated[Number, AfterValidator(_slower_than_light)]
VELOCITY = "Velocity in the laboratory, between −1 and 1."


class InitialData(Data, Protocol):
    """The field that a case gives at t = 0, which also knows how well it fits on a ring."""

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        """Return how far the field is from joining smoothly at the seam. An exact solution answers up to t_end."""


class ExactData(InitialData, Protocol):
    """Initial data whose u is known at all times."""

    def u(self, x: Array, t: float = 0.0) -> Array: ...


class Case(Model):
    """The base of every kind of initial data.

    A subclass narrows `kind` to a Literal of its names, adds its keys as fields, and defines `data`.
    """

    kind: str
    parameters: dict[str, Number] = Field({}, description="Named numbers, for use in formulas.")

    has_exact_solution: ClassVar[bool] = False  # if so, `data` returns ExactData
    needs_a_ring: ClassVar[bool] = False  # its exact solution depends on the length
    path_keys: ClassVar[tuple[str, ...]] = ()  # keys that name a file
    unswept_keys: ClassVar[tuple[str, ...]] = ()  # keys whose list or mapping is one value, not a sweep

    @field_validator("parameters")
    @classmethod
    def _check_names(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name in parameters:
            if name in ("x", "L") or not can_name_a_variable(name):
                raise InputError("this cannot name a parameter; use a new word", (name,))
        return parameters

    def data(self, frame: Frame, domain: Domain) -> InitialData:
        """Return the field at t = 0."""
        raise NotImplementedError

    def exact_solution(
        self, frame: Frame, domain: Domain, t_end: float, lattice_soliton: LatticeSoliton | None = None
    ) -> RingSolution:
        """Return the solution against which an unforced run on the ring is measured, if `has_exact_solution`."""
        data = cast(ExactData, self.data(frame, domain))
        return RingSolution(data.u, data.seam_defect(domain, t_end))

    def formula_solution(self, domain: Domain) -> FormulaSolution | None:
        """Return the solution, if the case claims one that holds with its own force and ends."""
        return None

    def whole_force(self, given: Force, domain: Domain) -> Force:
        """Return the given force, with whatever the case adds to it."""
        return given

    @property
    def starts_on_lattice(self) -> bool:
        """Whether the run starts from the scheme's own lattice solution, in place of the continuum's."""
        return False

    @property
    def stored_run(self) -> StoredRun | None:
        """The stored run from whose end this case goes on, if there is one."""
        return None

    def on(self, domain: Domain) -> Self:
        """Return the case with those defaults filled in that depend on the domain."""
        return self

    def dump(self) -> dict[str, Any]:
        """Return the keys as `read_case` takes them. They name a run, so a key that is added must default to None."""
        keys = self.model_dump(mode="json", exclude_none=True, exclude={"parameters"})
        return keys | ({"parameters": dict(self.parameters)} if self.parameters else {})

    def check(self, frame: Frame, domain: Domain) -> None:
        """Raise Mismatch if the case makes no sense in this frame, and InputError if it does not fit the domain."""

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        """Return what the user should know of the data, as a grid of this spacing sees them."""
        return []

    def lattice_phase(self, domain: Domain, spacing: float) -> str | None:
        """Say whether the case is centred on a site or a link, if that matters. A sweep's runs should agree in it."""
        return None

    def describe(self, domain: Domain) -> str:
        """Say how the user's input was understood, where that is not plain from the keys."""
        return ""

    def data_digest(self) -> str | None:
        """Return a hash of what the case reads from files, or None if it reads none."""
        return None


def by_kind(models: Iterable[type[Case]]) -> dict[str, type[Case]]:
    """Map each name of a kind to its model, with the models in the order of their names."""

    def names(model: type[Case]) -> tuple[str, ...]:
        return get_args(model.model_fields["kind"].annotation)

    return {kind: model for model in sorted(models, key=names) for kind in names(model)}


def kind_among(mapping: Any, kinds: Mapping[str, type[Case]]) -> str:
    """Return which of these kinds the key `kind` names."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"expected keys such as {{kind: kink, velocity: 0.3}}, but found {describe(mapping)}")
    for key, value in mapping.items():
        if str(key).lower() == "kind":
            with located(key):
                return choose("kind", value, kinds)
    raise InputError(f"the key `kind` is missing. Choose from: {', '.join(kinds)}")


def read_among(mapping: Any, kinds: Mapping[str, type[Case]]) -> Case:
    """Validate the keys of a case with the model of its kind, which must be one of these."""
    kind = kind_among(mapping, kinds)
    rest = {key: value for key, value in mapping.items() if str(key).lower() != "kind"}
    return kinds[kind].read({"kind": kind, **rest})
