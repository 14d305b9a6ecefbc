"""The leading terms by which a scheme differs from the sine-Gordon equation and its data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sgpipe.continuum.frames import FRAMES, Frame
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.forms import trace
from sgpipe.support.errors import InputError
from sgpipe.support.graph import Graph
from sgpipe.verification.expansion.equation import continuum_rule, eliminated, lattice_rule
from sgpipe.verification.expansion.evaluation import Evaluator
from sgpipe.verification.expansion.series import Algebra, Series, T
from sgpipe.verification.expansion.start import start_error

_TERMS = (6, 8, 10, 12)  # of the Taylor series, tried in turn; dividing by Δ² costs two of them
Terms = dict[int, Any]  # SymPy expressions by the power of Δ, without those that vanish


class ModifiedEquation(NamedTuple):
    """A scheme's terms, which are known below Δ^`end`."""

    frame: Frame
    left: Any  # of the continuum equation, with 0 on its right
    equation: Terms  # what the lattice has on the right
    u: Terms  # what the start adds to u
    u_t: Terms | None  # and to u_t; None if u fixes that, or if the start has no expansion
    start_refusal: str  # why it has none
    end: int
    has_ratio: bool  # the time step is free, and is rΔ

    @property
    def order(self) -> int | None:
        """The power of the equation's first term, or else of the start's. None if there is none."""
        return min(self.equation or {*self.u, *(self.u_t or ())}, default=None)


def expanded(scheme: type[Scheme], parameters: Mapping[str, float], terms: int) -> ModifiedEquation:
    """Expand a scheme with Taylor series of so many terms. Raise InputError if the method does not apply."""
    traced, frame = trace(scheme, parameters), FRAMES[scheme.frame]
    graph = Graph(traced.residuals)
    has_ratio = "dt" in graph.symbols
    algebra = Algebra(terms, terms + 3 + max(row.fourier_order for row in graph.sources), has_ratio)
    evaluator, continuum = Evaluator(algebra), continuum_rule(algebra, frame)
    residual, state = eliminated(evaluator, traced.residuals, scheme.winding_fields)
    rule = lattice_rule(residual, continuum, frame)
    if any(row.level < 0 for row in graph.sources):  # with three levels, a state holds two
        state += [field.shifted(evaluator.dt, T) for field in state]
    try:
        u, u_t = start_error(evaluator, scheme, traced.parameters, state, (rule, continuum))
        start_refusal = ""
    except InputError as refusal:
        u, u_t, start_refusal = algebra.series(0), None, refusal.message
    equation = rule.value - continuum.value
    end = min(series.end for series in (equation, u, u_t) if series is not None)

    def written(series: Series) -> Terms:
        known = series.without_rounding().ending_at(end)
        return {power: algebra.written(part) for power, part in known.coefficients.items()}

    left = algebra.written(algebra.variable(continuum.leading) - continuum.value[0])
    rate = None if u_t is None else written(u_t)
    return ModifiedEquation(frame, left, written(equation), written(u), rate, start_refusal, end, has_ratio)


def modified_equation(scheme: type[Scheme], parameters: Mapping[str, float] | None = None) -> ModifiedEquation:
    """Expand a scheme as far as the power after its equation's first term, or as far as is tried."""
    for terms in _TERMS:
        try:
            found = expanded(scheme, parameters or {}, terms)
        except InputError as refusal:
            raise InputError(f"{scheme.name} cannot be expanded: {refusal.message}", code=refusal.code) from None
        if found.equation and min(found.equation) + 1 < found.end:
            break
    return found
