"""The kind `kink-train`: equally spaced kinks, a solution that is exact on the ring at all times."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sgpipe.continuum.cases.base import VELOCITY, Case, Velocity
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.ring import Array
from sgpipe.continuum.solitons import kink_parameter
from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.validation import Whole

_TAIL = 40.0  # e-folds after which a kink no longer adds to the sum


class KinkTrain:
    """The travelling wave U = π + 2 am(θ/κ

    κ²), where am is Jacobi's amplitude and θ = kx + Ωt.

    It is computed as a sum of equally spaced, slightly steepened kinks, since `ellipj` loses digits on long rings.
    """

    def __init__(self, velocity: float, winding: int, domain: Domain, frame: Frame) -> None:
        self.winding = winding
        self._vacuum = frame.vacuum
        self._k, self._omega = frame.rates(kink_parameter(velocity))
        self._period = self._k * domain.length / abs(winding)
        self._start = -self._k * domain.middle
        self._steepness = _steepness(self._period)

    def u(self, x: Array, t: float = 0.0) -> Array:
        nearest, phases = self._phases(x, t)
        total = 2 * np.pi * nearest + np.pi
        for phase in phases:
            total += 4 * np.arctan(np.tanh(self._steepness * (self._k * x + phase) / 2))
        return self._vacuum + np.sign(self.winding) * total

    def u_t(self, x: Array, t: float = 0.0) -> Array:
        return self.u_x(x, t) * self._omega / self._k

    def u_x(self, x: Array, t: float = 0.0) -> Array:
        total = np.zeros(np.shape(x))
        for phase in self._phases(x, t)[1]:
            decay = np.exp(-np.abs(self._steepness * (self._k * x + phase)))
            total += 4 * decay / (1 + decay**2)
        return np.sign(self.winding) * self._steepness * self._k * total

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        return 0.0

    def _phases(self, x: Array, t: float) -> tuple[Array, Iterator[Array]]:
        """Return the index of the kink nearest to each x, and the phases at x = 0 of the kinks around it."""
        origin = self._start + self._omega * t
        nearest = np.round((self._k * x + origin) / self._period)
        reach = int(np.ceil(_TAIL / (self._steepness * self._period)))
        return nearest, (origin - (nearest + j) * self._period for j in range(-reach, reach + 1))


def _steepness(period: float) -> float:
    """Return the factor π/(2κ K(1 − κ²)) by which each kink is steeper than a lone one. The period is 2κ K(κ²)."""
    if period > 2 * _TAIL:
        return 1.0
    from scipy.optimize import brentq
    from scipy.special import ellipkm1, expit

    # Solving for the logit of κ² keeps both κ² and 1 − κ² accurate.
    logit = brentq(lambda s: 2 * np.sqrt(expit(s)) * ellipkm1(expit(-s)) - period, -200, 200, xtol=1e-15)
    return float(np.pi / (2 * np.sqrt(expit(logit)) * ellipkm1(expit(logit))))


class Train(Case):
    """Equally spaced kinks. They are exact on the ring, so no tail ever spoils the error."""

    kind: Literal["kink-train"]
    velocity: Velocity = Field(0.0, description=VELOCITY)
    winding: Whole = Field(
        1, ge=-limits.WINDING, le=limits.WINDING, description="The number of kinks; negative for antikinks."
    )

    has_exact_solution = True
    needs_a_ring = True

    @model_validator(mode="after")
    def _check_winding(self) -> Self:
        if self.winding == 0:
            raise InputError("a train needs at least one kink or antikink", ("winding",))
        return self

    def data(self, frame: Frame, domain: Domain) -> KinkTrain:
        return KinkTrain(self.velocity, self.winding, domain, frame)
