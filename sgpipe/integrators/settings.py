"""The `time` key: which integrator, and how its step is chosen."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sgpipe.integrators.base import Integrator, integrators
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.validation import Model, Number, Whole, choose, number

STEP_KEYS = ("tolerance", "step", "courant")
_DEFAULT = "gauss"
_NOTABLE_SHORTENING = 0.1


def _tolerance(value: Any) -> Any:
    if value is None or str(value).lower() == "auto":
        return value and "auto"
    if not (tolerance := number(value)) > 0:
        raise InputError(f"found {value}, but it should be auto or greater than 0")
    return tolerance


class Time(Model):
    """Time integration. Give at most one of `tolerance`, `step` and `courant`."""

    integrator: Annotated[str, BeforeValidator(lambda name: choose("integrator", name, integrators()))] = Field(
        _DEFAULT,
        description="One of those below.",
        json_schema_extra=lambda schema: schema.update(enum=list(integrators())),
    )
    order: Whole | None = Field(None, description="One of the integrator's orders.")
    tolerance: Annotated[float | Literal["auto"] | None, BeforeValidator(_tolerance)] = Field(
        None,
        description="Picks a fixed step whose error in u is below this. The default, `auto`, is "
        "1e-4 · spacing^order of the scheme, and 1e-10 at the least and for `spectral`.",
    )
    step: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="A fixed step, shortened just enough to land on the snapshots."
    )
    courant: Annotated[Number, Field(gt=0)] | None = Field(None, description="A fixed step, over the spacing.")
    iteration_tolerance: Annotated[Number, Field(gt=0)] | None = Field(
        None,
        description="Where `gauss` stops iterating in each step. By default at rounding level, "
        "so that no drift comes from stopping early.",
    )
    estimate: bool = Field(
        True, description="`false` saves the companion run, so there is no `time_error`. It needs a fixed step."
    )
    _ignored_order: int | None = None

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if self.tolerance == "auto" and (self.step or self.courant):
            object.__setattr__(self, "tolerance", None)  # the default, left in place beside a step
        given = [key for key in STEP_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} both choose the step; keep one", (given[1],))
        orders = self.integrator_class.orders
        if self.order not in orders and self.order == integrators()[_DEFAULT].orders[0]:
            self._ignored_order = self.order  # the default, left in place beside another integrator
            object.__setattr__(self, "order", None)
        if self.order is not None and self.order not in orders:
            allowed = ", ".join(map(str, sorted(orders)))
            raise InputError(f"{self.integrator} has no order {self.order}; it has {allowed}", ("order",))
        object.__setattr__(self, "order", self.order or orders[0])
        if not self.estimate and not (self.step or self.courant):
            raise InputError("a tolerance cannot be met without the estimate; set `step` or `courant`", ("estimate",))
        if not given:
            object.__setattr__(self, "tolerance", "auto")
        return self

    @property
    def integrator_class(self) -> type[Integrator]:
        return integrators()[self.integrator]

    @property
    def integrator_order(self) -> int:
        return self.order or self.integrator_class.orders[0]

    def fixed_step(self, spacing: float) -> float | None:
        """Return the step that `step` or `courant` asks for, or None where a tolerance chooses it."""
        return self.step or (self.courant and self.courant * spacing)

    def tolerance_at(self, spacing: float, scheme_order: float | None) -> float | None:
        """Return the tolerance as a number, or None with a fixed step."""
        if self.tolerance != "auto":
            return self.tolerance
        # A scheme that declares no order may well have four.
        return 1e-10 if scheme_order == math.inf else max(1e-4 * spacing ** (scheme_order or 4), 1e-10)

    def notices(self, spacing: float = 0, interval: float = 0) -> list[Notice]:
        """Say where a key is not taken as it was given. `interval` is the time between two snapshots."""
        found = []
        if self._ignored_order:
            text = f"{self.integrator} has no order {self._ignored_order}, and runs at order {self.order}"
            found.append(Notice("order-ignored", text))
        asked = self.fixed_step(spacing) if interval else None
        if asked and (step := interval / steps_in(interval, asked)) < (1 - _NOTABLE_SHORTENING) * asked:
            courant = f" (courant {step / spacing:.3g}, not {self.courant:g})" if self.courant else ""
            text = (
                f"the step is {step:.4g}, not {asked:.4g}{courant}, to land on snapshots {interval:.4g} apart; "
                "to keep the step, make that a multiple of it with `snapshots` or `t_end`"
            )
            found.append(Notice("step-shortened", text))
        return found

    def dump(self, as_given: bool = False) -> dict[str, Any]:
        """Return the keys as they stand in a run's name. All but `integrator` stay out while at their defaults."""
        dumped = self.model_dump(exclude_defaults=True) | {"integrator": self.integrator}
        return dumped | ({"order": self._ignored_order} if as_given and self._ignored_order else {})


def steps_in(interval: float, step: float) -> int:
    """Return the fewest equal steps, none longer than `step`, that fill the interval."""
    return max(1, math.ceil(interval / step * (1 - 1e-12)))
