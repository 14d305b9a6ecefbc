"""The `force` key: u_tt − u_xx + sin u = bias − damping · u_t + extra, and thermal noise."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sgpipe.support.errors import InputError, located
from sgpipe.support.expression import Expr, Node, lift, symbol
from sgpipe.support.formula import Formula
from sgpipe.support.graph import Graph, with_values
from sgpipe.support.scope import names_in_scope
from sgpipe.support.validation import Model, Number, Whole, number

FIELDS = ("u", "u_t", "u_x")
_VARIABLES = ("x", "t", *FIELDS)
_USES_VARIABLE = re.compile(rf"(?<!\w)({'|'.join(_VARIABLES)})(?![^\W²³])")


def _number_or_formula(value: Any) -> Any:
    """Keep a text that uses x, t or a field as it is, and work out any other."""
    if isinstance(value, str) and _USES_VARIABLE.search(value):
        return value.strip()
    try:
        return 0.0 if value is None else number(value)
    except InputError:
        # A slip such as ut for u_t must be answered with the names that a force may use.
        names = [*_VARIABLES, *(name for name in names_in_scope() if name not in _VARIABLES)]
        if isinstance(value, str) and Formula(value, names).names.intersection(_VARIABLES):
            return value.strip()
        raise


Term = Annotated[float | str, BeforeValidator(_number_or_formula)]


@lru_cache(maxsize=256)
def _parsed(text: str, parameters: tuple[str, ...]) -> Formula:
    return Formula(text, [*_VARIABLES, "L", *parameters])


def count_operations(e: Expr, exempt: Node | None = None) -> int:
    """Count the operations in an expression, but for those of one part. A part counts each time that it is used."""
    operations: dict[Node, int] = {}
    for node in Graph([e]).nodes:
        counts = node.args and node is not exempt
        operations[node] = 1 + sum(operations[argument] for argument, _ in node.args) if counts else 0
    return operations[e.node]


class Force(Model):
    """The right side of u_tt − u_xx + sin u = bias − damping · u_t + extra, on the laboratory schemes."""

    damping: Term = Field(0.0, description="A number, or a formula in `x`, `t`, `L` and the case's parameters.")
    bias: Term = Field(0.0, description="Likewise. A positive bias drives a kink to the left.")
    extra: Term = Field(0.0, description="A formula that may use `u`, `u_t` and `u_x` too.")
    temperature: Annotated[Number, Field(ge=0)] = Field(
        0.0, description="Adds the thermal noise that belongs to the damping. It needs a fixed step."
    )
    seed: Annotated[Whole, Field(ge=0, le=2**53)] = Field(0, description="Fixes the noise. A sweep is an ensemble.")
    _residual: Node | None = None

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.temperature and not isinstance(self.damping, str) and self.damping < 0:
            raise InputError("thermal noise needs a damping that is not negative", ("damping",))
        return self

    @property
    def acts(self) -> bool:
        """Whether any term is given."""
        return bool(self.damping or self.bias or self.extra or self.temperature)

    @property
    def residual(self) -> Node | None:
        """The part of `extra` that makes a manufactured solution one."""
        return self._residual

    def plus(self, residual: Expr) -> "Force":
        """Return this force with an expression in x and t added to `extra`, which is then a formula."""
        force = self.model_copy(update={"extra": str(self.extra)})
        force._residual = residual.node
        return force

    def total(self, parameters: Mapping[str, float], length: float) -> Expr:
        """Return bias − damping · u_t + extra."""
        damping, bias, extra = (self.expression(key, parameters, length) for key in ("damping", "bias", "extra"))
        return bias - damping * symbol("u_t") + extra

    def expression(self, key: str, parameters: Mapping[str, float], length: float) -> Expr:
        """Return `damping`, `bias` or `extra` as an expression in x, t and the fields, with all its numbers put in."""
        if not isinstance(text := getattr(self, key), str):
            return lift(float(text))
        with located("force", key):
            formula = _parsed(text, tuple(parameters))
            if ambiguous := sorted(formula.names & parameters.keys() & {*_VARIABLES, "e"}):
                raise InputError(f"{ambiguous[0]} is a parameter of the case, and has its own meaning here; rename it")
            if key != "extra" and (fields := sorted(formula.names & set(FIELDS))):
                raise InputError(f"it cannot depend on {fields[0]}; put such a term under `extra`")
        given = with_values(formula.expression, {**parameters, "L": length})
        return with_values(given + Expr(self._residual), {}) if key == "extra" and self._residual else given

    def evaluate(self, key: str, parameters: Mapping[str, float], variables: Mapping[str, Any]) -> Any:
        """Evaluate `damping`, `bias` or `extra` for these values of x, t, L and the fields."""
        return Graph([self.expression(key, parameters, variables["L"])]).evaluate({}, variables)[0]
