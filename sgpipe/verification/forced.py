"""The checks under a force: its order, against a solution that the force is made to have, and the energy balance."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgpipe.integrators.system import Breakdown
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import Mismatch
from sgpipe.support.formula import Formula
from sgpipe.verification.dynamics import Trials, run

_WAVE = "2*sin(x/2 + 1)*cos(0.8*t + 1)"
_U, _U_T, _U_X = f"({_WAVE} + t/2)", "(1/2 - 1.6*sin(x/2 + 1)*sin(0.8*t + 1))", "cos(x/2 + 1)*cos(0.8*t + 1)"
# The first two terms are u_tt − u_xx + sin u. The others vanish on the solution, if the scheme gives u and u_t rightly.
_FORCE = f"(1/4 - 0.8^2)*{_WAVE} + sin{_U} - (0.3 + 0.2*cos(u))*(u_t - {_U_T}) + 0.4*cos(x/2)*sin(u - {_U})"
_FLOOR = 1e-8

Row = tuple[str, str, float | None, float | None, str]  # the fields of a Check


def _spec(trials: Trials, force: str, halvings: int, step: float) -> RunSpec:
    case = {key: text.replace("*t", "*0").replace("t/2", "0") for key, text in (("u", _U), ("u_t", _U_T))}
    setting: dict[str, Any] = {"length": 4 * np.pi, "t_end": np.pi / 2, "force": {"extra": force}}
    return trials.spec({"kind": "formula", "frame": trials.scheme.frame, **case}, np.pi / 8, step, halvings, **setting)


def _error(spec: RunSpec) -> float:
    *_, (u, _) = run(spec).fields
    return float(np.abs(u - Formula(_U, ("x", "t"))({"x": spec.x, "t": spec.problem.t_end})).max())


def _order(trials: Trials, force: str) -> tuple[float | None, float | None, str]:
    specs = [_spec(trials, force, halvings, 0.05) for halvings in (2, 3)]
    coarse, fine = map(_error, specs)
    if trials.order == math.inf or fine < _FLOOR**1.25:
        return fine, _FLOOR, "the error itself, since it is at rounding level"
    order = math.log(coarse / fine) / math.log(specs[0].spacing / specs[1].spacing)
    if trials.order is None:
        return max(1 - order, 0), 0.5, f"order {order:.2f}; none is declared"
    return max(trials.order - order, 0), 0.1, f"order {order:.2f}, declared {trials.order:g}"


def _balance(trials: Trials, force: str) -> tuple[float | None, float | None, str]:
    if not hasattr(trials.scheme, "energy"):
        return None, None, "no energy is declared"
    samples = run(_spec(trials, force, 0, 0.01)).samples
    drift = np.ptp(np.subtract(samples["energy"], samples["work"])) / max(samples["energy"])
    return float(drift), 1e-9, "change of energy less work; if it fails, give `self.force` its `conjugate`"


def forced_checks(trials: Trials) -> Iterator[Row]:
    refusal = None
    for force in (f"{_FORCE} + 0.3*(u_x - {_U_X})", _FORCE):
        try:
            _spec(trials, force, 0, 0.01).check()
            refusal = None
            break
        except Mismatch as mismatch:
            refusal = mismatch.message
    for name, measure in (("forced order", _order), ("energy balance", _balance)):
        try:
            residual, bound, detail = (None, None, refusal) if refusal else measure(trials, force)
        except Breakdown as cause:
            yield name, "failed", None, None, f"it broke down: {cause}"
            continue
        status = "not-applicable" if residual is None or bound is None else "passed" if residual < bound else "failed"
        yield name, status, residual, bound, detail
