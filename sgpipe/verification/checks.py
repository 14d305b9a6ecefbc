"""All checks of one scheme, each with its residual and its bound."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sgpipe.integrators.system import Breakdown
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.array_lattice import NO_EXPRESSIONS
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.errors import Mismatch
from sgpipe.support.formula import Formula
from sgpipe.verification import dynamics, precise

_SEED = 2512
_TRIALS = 2
# A quantity tends to its continuum value if half the spacing leaves this share of its error, or if it is this close.
_FALL, _CLOSE = 0.6, 1e-4
# The checks under a force use this solution, which the force is made to have.
_WAVE = "2*sin(x/2 + 1)*cos(0.8*t + 1)"
_U, _U_T, _U_X = f"({_WAVE} + t/2)", "(1/2 - 1.6*sin(x/2 + 1)*sin(0.8*t + 1))", "cos(x/2 + 1)*cos(0.8*t + 1)"
# The first two terms are u_tt − u_xx + sin u. The others vanish on the solution, if the scheme gives u and u_t rightly.
_FORCE = f"(1/4 - 0.8^2)*{_WAVE} + sin{_U} - (0.3 + 0.2*cos(u))*(u_t - {_U_T}) + 0.4*cos(x/2)*sin(u - {_U})"
_FLOOR = 1e-8


class Check(NamedTuple):
    """The outcome of one check. It passes if its residual is below its bound."""

    check: str
    status: str  # passed, failed or not-applicable
    residual: float | None
    bound: float | None
    detail: str


def _measure(name: str, residual: Callable[[], float], bound: float, detail: str) -> Check:
    try:
        value = residual()
    except (Breakdown, Mismatch, ArithmeticError) as cause:
        if getattr(cause, "code", None) == "no-equations":
            return _absent(name, str(cause))
        return Check(name, "failed", None, bound, f"it broke down: {cause}")
    return Check(name, "passed" if value < bound else "failed", value if math.isfinite(value) else None, bound, detail)


def _absent(name: str, reason: str) -> Check:
    return Check(name, "not-applicable", None, None, reason)


def _lax_checks(lattice: Lattice, rng: np.random.Generator) -> Iterator[Check]:
    pairs = lattice.traced.lax_pairs
    if not pairs or not lattice.traced.is_local:
        yield _absent("zero curvature", "the equations are not local" if pairs else "no Lax pair is declared")
        return
    for number, pair in enumerate(pairs, 1):
        suffix = f" (pair {number})" if len(pairs) > 1 else ""
        worst = np.max([precise.lax_residuals(lattice, pair, rng) for _ in range(_TRIALS)], axis=0)
        detail = f"random data and λ, {precise.DIGITS} digits"
        if np.isinf(worst).all():
            detail = "L must depend on the fields and on λ"
        elif 1e-30 < worst[0] < 1e-13:
            detail += "; it holds to double precision only, so look for a rounded constant"
        yield _measure("zero curvature" + suffix, worst[0].item, 1e-30, detail)
        yield _measure("det L constant" + suffix, worst[1].item, 1e-30, detail)


def _stability_checks(trials: dynamics.Trials) -> Iterator[Check]:
    if not trials.can_run:
        yield Check("linear stability", "failed", None, None, "waves about the vacuum grow at any step")
    elif largest := trials.largest_courant:
        detail = f"up to courant {largest:.3g}" if largest < math.inf else "at each courant number tried, up to 16"
        yield Check("linear stability", "passed", None, None, detail)


def _continuum_checks(trials: dynamics.Trials) -> Iterator[Check]:
    name, declared = "continuum limit", trials.order
    try:
        coarse, fine = trials.refined()
    except (Breakdown, Mismatch) as cause:
        yield Check(name, "failed", None, None, f"it broke down: {cause}")
        return
    order = math.log(coarse.u / fine.u) / math.log(coarse.spacing / fine.spacing)
    if declared == math.inf:
        yield _measure(name, lambda: fine.u, 1e-8, "the error itself, since it falls exponentially")
    elif declared is None:
        yield Check(name, "passed" if order > 0.5 else "failed", None, None, f"order {order:.2f}; none is declared")
    else:
        yield _measure(name, lambda: abs(order - declared), 0.1, f"order {order:.2f}, declared {declared:g}")
    for quantity, error in sorted(fine.values.items()):
        bound = max(_FALL * coarse.values[quantity], _CLOSE)
        detail = "its relative error on a kink and a breather, which must fall with the spacing"
        yield Check(f"continuum {quantity}", "passed" if error < bound else "failed", error, bound, detail)


def _forced_spec(trials: dynamics.Trials, force: str, halvings: int, step: float) -> RunSpec:
    case = {key: text.replace("*t", "*0").replace("t/2", "0") for key, text in (("u", _U), ("u_t", _U_T))}
    setting: dict[str, Any] = {"length": 4 * np.pi, "t_end": np.pi / 2, "force": {"extra": force}}
    return trials.spec({"kind": "formula", "frame": trials.scheme.frame, **case}, np.pi / 8, step, halvings, **setting)


def _forced_error(spec: RunSpec) -> float:
    *_, (u, _) = dynamics.run(spec).fields
    return float(np.abs(u - Formula(_U, ("x", "t"))({"x": spec.x, "t": spec.problem.t_end})).max())


def _forced_order(trials: dynamics.Trials, force: str) -> tuple[float | None, float | None, str]:
    """Return the residual, the bound and the detail of the check of the order."""
    specs = [_forced_spec(trials, force, halvings, 0.05) for halvings in (2, 3)]
    coarse, fine = map(_forced_error, specs)
    if trials.order == math.inf or fine < _FLOOR**1.25:
        return fine, _FLOOR, "the error itself, since it is at rounding level"
    order = math.log(coarse / fine) / math.log(specs[0].spacing / specs[1].spacing)
    if trials.order is None:
        return max(1 - order, 0), 0.5, f"order {order:.2f}; none is declared"
    return max(trials.order - order, 0), 0.1, f"order {order:.2f}, declared {trials.order:g}"


def _balance(trials: dynamics.Trials, force: str) -> tuple[float | None, float | None, str]:
    """Return the residual, the bound and the detail of the check that the energy changes by the work."""
    if not hasattr(trials.scheme, "energy"):
        return None, None, "no energy is declared"
    if not trials.lattice.has_equations:
        return None, None, "the work on arrays is added up by the trapezoidal rule, which no energy matches exactly"
    samples = dynamics.run(_forced_spec(trials, force, 0, 0.01)).samples
    drift = np.ptp(np.subtract(samples["energy"], samples["work"])) / max(samples["energy"])
    return float(drift), 1e-9, "change of energy less work; if it fails, give `self.force` its `conjugate`"


def forced_checks(trials: dynamics.Trials) -> Iterator[Check]:
    """Check the order and the energy balance under a force, which reads u_x too if the scheme allows that."""
    refusal = None
    for force in (f"{_FORCE} + 0.3*(u_x - {_U_X})", _FORCE):
        try:
            _forced_spec(trials, force, 0, 0.01).check()
            refusal = None
            break
        except Mismatch as mismatch:
            refusal = mismatch.message
    for name, measure in (("forced order", _forced_order), ("energy balance", _balance)):
        try:
            residual, bound, detail = (None, None, refusal) if refusal else measure(trials, force)
        except Breakdown as cause:
            yield Check(name, "failed", None, None, f"it broke down: {cause}")
            continue
        if residual is None or bound is None:
            yield _absent(name, detail)
        else:
            yield Check(name, "passed" if residual < bound else "failed", residual, bound, detail)


def verify(scheme: type[Scheme], parameters: Mapping[str, float] | None = None) -> list[Check]:
    """Check a scheme against all that it declares, and against the sine-Gordon equation."""
    trials, rng = dynamics.Trials(scheme, parameters or {}), np.random.default_rng(_SEED)
    lattice = trials.lattice
    if lattice.has_equations:
        kernel = _measure(
            "compiled kernel", lambda: precise.kernel_residual(lattice, rng), 1e-13, "against its definition"
        )
        checks = [kernel, *_lax_checks(lattice, rng), *_stability_checks(trials)]
    else:
        checks = [_absent(name, NO_EXPRESSIONS) for name in ("compiled kernel", "zero curvature", "linear stability")]
    drifts = cache(lambda: trials.drifts(rng))
    run = "change along a run from random data"
    for name, method, residual, bound, detail in (
        ("energy", "energy", lambda: drifts()["energy"], 1e-9, run),
        ("momentum", "momentum", lambda: drifts()["momentum"], 1e-9, run),
        ("monodromy trace", "lax_pairs", lambda: drifts()["lax_drift"], 1e-9, run),
        ("exact solitons", "soliton", trials.soliton_defect, 1e-8, "a kink and a breather"),
        ("dispersion", "dispersion", trials.dispersion_defect, 1e-10, "against the linearisation"),
    ):
        declared = hasattr(scheme, method)
        checks.append(_measure(name, residual, bound, detail) if declared else _absent(name, "none is declared"))
    forced = forced_checks(trials) if trials.can_run else ()
    return [*checks, *_continuum_checks(trials), *forced]
