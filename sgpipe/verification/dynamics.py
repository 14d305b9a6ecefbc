"""Checks that need the lattice to move: invariants, solitons, linear waves and the continuum limit."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.cases import read_case
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.method import Method
from sgpipe.integrators.settings import Time, steps_in
from sgpipe.integrators.start import soliton_residual
from sgpipe.integrators.system import Breakdown
from sgpipe.integrators.ways_of_stepping import method_for
from sgpipe.runs.execute import solved
from sgpipe.runs.history import History
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.level_lattice import DEFAULT_COURANT, HOPELESS_COURANT
from sgpipe.schemes.definition.level_traced import time_order_of
from sgpipe.schemes.definition.traced import call

Parameters = Mapping[str, float]
_SOLITONS = {
    "kind": "solitons",
    "members": [
        {"kind": "kink", "velocity": 0.3, "position": -2},
        {"kind": "breather", "frequency": 0.5, "velocity": -0.1, "position": 3, "phase": 1},
    ],
}
# A soliton of mass m has the energy mγ and the momentum mγv. A kink's mass is 8, and a breather's 16 √(1 − ω²).
_ENERGIES = 8 / math.sqrt(1 - 0.3**2), 16 * math.sqrt((1 - 0.5**2) / (1 - 0.1**2))
_INVARIANTS = {"energy": sum(_ENERGIES), "momentum": 0.3 * _ENERGIES[0] - 0.1 * _ENERGIES[1]}


class TrialErrors(NamedTuple):
    """The errors of one run against the continuum's solution."""

    spacing: float
    u: float
    values: dict[str, float]  # the relative ones of u_t and of the declared invariants


def usable_spacing(scheme: type[Scheme], wanted: float) -> float:
    return min(wanted, scheme.max_spacing / 2)


def random_smooth_case(frame: str, winding: int, rng: np.random.Generator) -> dict[str, Any]:
    """Draw a case of kinks on a ring, with random waves on top."""

    def waves() -> str:
        terms = [f"{rng.uniform(-0.2, 0.2):.3f}*sin({2 * m}*pi*x/L + {rng.uniform(0, 6):.3f})" for m in (1, 2, 3)]
        return " + ".join(terms)

    angle = f"({2 * winding}*pi*x/L)"
    kinks = f"pi + {angle} + 2*atan2(0.6*sin{angle}, 1 - 0.6*cos{angle})" if winding else "0"
    u_t = waves() if FRAMES[frame].free_velocity else "0"
    return {"kind": "formula", "frame": frame, "u": f"{FRAMES[frame].vacuum!r} + {kinks} + {waves()}", "u_t": u_t}


class Trials:
    """Short runs of one scheme, on sites and at steps that it can take."""

    def __init__(self, scheme: type[Scheme], parameters: Parameters) -> None:
        self.scheme, self.parameters = scheme, parameters
        dx = usable_spacing(scheme, 0.4)
        method = self._method_at(dx, DEFAULT_COURANT)
        self.largest_courant = method.largest_courant()  # that is stable, where a scheme has a `step` to choose
        self.lattice = (method if self.largest_courant is None else self._method_at(dx, self._courant)).lattice

    def _method_at(self, dx: float, courant: float) -> Method:
        """Return the scheme's method for one step on a small ring."""
        setting = Setting.read({"length": 16 * dx, "t_end": courant * dx, "snapshots": 2})
        problem = Problem(read_case({"kind": "kink"}), setting, self.scheme.frame)
        return method_for(self.scheme, self.parameters, Time.read({"courant": courant}), problem, 16)

    @property
    def can_run(self) -> bool:
        """Whether any step of a usable length is stable."""
        return self.largest_courant is None or self.largest_courant >= HOPELESS_COURANT

    @property
    def _courant(self) -> float:
        return min(DEFAULT_COURANT, 0.8 * max(self.largest_courant or 0, HOPELESS_COURANT))

    @property
    def order(self) -> float | None:
        """The order at which the errors of `refined` should fall."""
        order = self.scheme.order
        return time_order_of(self.scheme) if order == math.inf and self.largest_courant is not None else order

    def spec(self, case: Any, spacing: float, step: float, halvings: int = 0, **setting: Any) -> RunSpec:
        """Return a run of the scheme on this case, with the spacing halved so many times.

        `step` is for an integrator. A scheme's own `step` shrinks with the spacing, so that its error keeps pace.
        """
        posed, dx = Setting.read({"snapshots": 3, **setting}), usable_spacing(self.scheme, spacing)
        sites = round(posed.length / dx) * 2**halvings
        if self.lattice.needs_odd_sites and sites % 2 == 0:
            sites += 1
        if self.largest_courant is not None:
            interval, pace = posed.t_end / 2, max(1, (self.order or 0) / time_order_of(self.scheme))
            step = interval / round(steps_in(interval, self._courant * dx) * 2 ** (halvings * min(pace, 4)))
        time = Time.read({"step": step, "estimate": False})
        return RunSpec(
            self.scheme,
            self.parameters,
            Problem(read_case(case), posed, self.scheme.frame),
            sites,
            time,
        )

    def drifts(self, rng: np.random.Generator) -> dict[str, float]:
        """Return the relative change of each declared invariant, along a run from random data."""
        history = run(self.spec(random_smooth_case(self.scheme.frame, 1, rng), 0.25, 0.01, length=16, t_end=2))
        scale = abs(history.samples["continuum_energy"][0])
        found = {name: float(np.ptp(values)) / scale for name, values in history.samples.items()}
        return {**found, "lax_drift": max(history.series.get("lax_drift", [0.0]))}

    def soliton_defect(self) -> float:
        """Return the residual of the declared lattice solitons in the scheme's equations."""
        spec = self.spec(_SOLITONS, 0.25, 1, length=32, t_end=1)
        return float(np.max([soliton_residual(spec.method, t) for t in (0.0, 0.7)]))

    def dispersion_defect(self) -> float:
        """Return the relative distance of the declared ω(k) from that of the linearised equations."""
        k = np.linspace(0.05, 0.95, 19) * np.pi / self.lattice.dx
        found = self.lattice.frequencies(k)

        def shape(branches: Any) -> Any:
            return np.sort(np.array(branches, complex).reshape(found.T.shape).T, axis=-1)

        expected = f"a list with one array ω(k) for each of its {found.shape[1]} branches"
        declared = call(self.lattice.scheme, "dispersion", shape, expected, k)
        return float((np.abs(declared - found) / np.maximum(np.abs(found), 1)).max())

    def refined(self) -> tuple[TrialErrors, TrialErrors]:
        """Return the errors on a kink and a breather, at the finest pair of spacings above the rounding floor."""
        found: list[TrialErrors] = []
        while len(found) < 2 or (len(found) < 4 and found[-1].u >= 1e-8):
            spec = self.spec(_SOLITONS, 0.4, 0.05, len(found), length=80, t_end=0.8)
            history, exact = run(spec), spec.problem.solitons
            *_, (u, u_t) = history.fields
            rate = exact.u_t(spec.x, spec.problem.t_end)
            values = {"u_t": float(np.abs(u_t - rate).max() / np.abs(rate).max())}
            for name in _INVARIANTS.keys() & history.series:
                values[name] = abs(history.series[name][-1] / _INVARIANTS[name] - 1)
            found.append(
                TrialErrors(spec.spacing, float(np.abs(u - exact.u(spec.x, spec.problem.t_end)).max()), values)
            )
        return found[-2], found[-1]


def run(spec: RunSpec) -> History:
    """Solve a run in memory, and raise Breakdown if it fails."""
    if (history := solved(spec)).failure:
        raise Breakdown(history.failure.cause)
    return history
