"""Initial data given as formulas in x."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.inspection import MOVE_THE_SEAM, seam_notices
from sgpipe.continuum.ring import Array
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support.errors import InputError, Notice, located
from sgpipe.support.formula import Formula

_SLOPE_STEP = 1e-3
_SLOPE_WEIGHTS = (3 / 4, -3 / 20, 1 / 60)  # central differences of order 6


def winding_of(rise: float, tolerance: float) -> int:
    """Return the number of turns of 2π in the rise of u around a ring, or refuse a rise that has none."""
    winding = round(rise / (2 * np.pi))
    if abs(rise - 2 * np.pi * winding) > tolerance:
        raise InputError(
            f"u at the two ends of the ring differs by {rise:.4g}, which is no multiple of 2π; make the data "
            "periodic up to 2π, or give their tails room with `length` or `x_min` (0 for a problem posed on [0, L])"
        )
    return winding


class FormulaData:
    """Initial data from formulas for u and u_t.

    On a ring they repeat, with their winding. Past the ends of a segment the formulas simply go on.
    """

    def __init__(self, u: str, u_t: str, parameters: Iterable[tuple[str, float]], frame: Frame, domain: Domain) -> None:
        self._values = dict(parameters, L=domain.length)
        self._formulas = {"u": Formula(u, ["x", *self._values]), "u_t": Formula(u_t, ["x", *self._values])}
        self._frame, self._domain = frame, domain
        self._probe = np.linspace(domain.left, domain.right, 257)
        self._u_t, self._u = self._evaluate("u_t", self._probe), self._evaluate("u", self._probe)
        self.has_velocity = bool(self._u_t.any())
        with located("u"):
            self.winding = winding_of(self._u[-1] - self._u[0], TAIL_TOLERANCE if domain.is_ring else np.inf)

    def u(self, x: Array) -> Array:
        laps = self._laps(x)
        return self._evaluate("u", x - laps * self._domain.length) + 2 * np.pi * self.winding * laps

    def u_t(self, x: Array) -> Array:
        return self._evaluate("u_t", x - self._laps(x) * self._domain.length)

    def u_x(self, x: Array) -> Array:
        """Return the slope by differences, which stay finite where the derivative would overflow or jump."""

        def beside(offset: float) -> Array:
            # Past the ends the formula itself is smoother than its periodic extension, if it exists.
            direct = self._raw("u", x + offset)
            if np.isfinite(direct).all():
                return direct
            # Past the end of a segment, a point reflection keeps the slope.
            end = np.clip(x + offset, self._domain.left, self._domain.right)
            extended = self.u(x + offset) if self._domain.is_ring else 2 * self.u(end) - self.u(2 * end - x - offset)
            return np.where(np.isfinite(direct), direct, extended)

        steps = enumerate(_SLOPE_WEIGHTS, 1)
        total = np.sum([w * (beside(j * _SLOPE_STEP) - beside(-j * _SLOPE_STEP)) for j, w in steps], axis=0)
        return total / _SLOPE_STEP

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        """Return the largest jump of u, u_t or u_x where the ring closes."""
        if not self._domain.is_ring:
            return 0.0
        step = self._u[-1] - self._u[0] - 2 * np.pi * self.winding
        # The slope is known only to the rounding error of its differences.
        return float(max(abs(step), abs(self._u_t[-1] - self._u_t[0]), abs(self._corner) - 1e-10))

    @cached_property
    def seam_notices(self) -> list[Notice]:
        if not self._domain.is_ring:
            return []
        jump = self._u_t[-1] - self._u_t[0]
        return seam_notices(jump, self._corner, self._u, self._u_t, self._frame, self._domain) or self._left_out()

    def _left_out(self) -> list[Notice]:
        """Warn of a pulse or a kink within half a length outside the ring that is not the image of one on it."""

        def variation(x: Array) -> Array:
            return np.nan_to_num(np.abs(np.diff([self._raw("u", x), self._raw("u_t", x)])).sum(axis=0), posinf=0)

        outside = self._probe + np.where(self._probe < self._domain.middle, 1, -1) * self._domain.length
        inside, beyond = variation(self._probe), variation(outside)
        beyond[126:130] = 0  # where `outside` leaps from one side of the ring to the other
        if (beyond - inside).max() <= max(inside.max() / 2, 1e-6):
            return []
        text = (
            f"the formula has a feature near x = {outside[(beyond - inside).argmax()]:.3g}, outside the ring "
            f"[{self._domain.left:g}, {self._domain.right:g}), which the run leaves out; {MOVE_THE_SEAM}"
        )
        return [Notice("data-off-ring", text, needs_attention=True)]

    @cached_property
    def _corner(self) -> float:
        """The jump of the slope where the ring closes."""
        return float(np.diff(self.u_x(self._probe[[0, -1]]))[0])

    def _laps(self, x: Array) -> Array:
        """Count how many lengths of the ring each point lies to the right of it."""
        if not self._domain.is_ring:
            return np.zeros_like(x, float)
        return np.floor((x - self._domain.middle) / self._domain.length + 0.5 + 1e-14)

    def _raw(self, key: str, x: Array) -> Array:
        """Evaluate a formula, whether or not its values are finite."""
        return np.broadcast_to(self._formulas[key]({**self._values, "x": x}), x.shape)

    def _evaluate(self, key: str, x: Array) -> Array:
        values = self._raw(key, x)
        bad = ~np.isfinite(values)
        if bad.any():
            raise InputError(f"{self._formulas[key].text!r} is {values[bad][0]} at x = {x[bad][0]:g}", (key,))
        return values.astype(float)
