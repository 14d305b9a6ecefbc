"""The order of a refinement series, and whether to believe it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sgpipe.support.errors import Notice

CONTAMINATION = 0.03  # a floor this share of an error moves the order of a halving by 0.04
MATCH = 0.1  # two orders that differ by no more than this agree
RESOLVED = 1e-8  # an error this small needs no order
SATURATED = 1.0  # an error this large no longer tells one scheme from another
_STEEPER_THAN_POWERS = 6.0

# For each floor: what is wrong if an error is near it, and the remedy.
_FLOORS = {
    "time": (
        "the time error ({:.1e}) is not negligible",
        "tighten time.tolerance or shorten time.step (or t_end, if the data are unstable)",
    ),
    "interpolation": (
        "the time error ({:.1e}) of interpolating between the scheme's own levels is not negligible",
        "choose t_end and snapshots so that each snapshot is at a multiple of the spacing",
    ),
    "seam": ("a tail at the seam of the ring ({:.1e}) spoils the error", "increase length or shorten t_end"),
    "end": ("the data's misfit at an end ({:.1e}) spoils the error", "make the data meet the ends, or increase length"),
    "reference": ("the error is at the floor of the reference ({:.1e})", "use coarser {axis}s or shorten t_end"),
    "rounding": ("the error is at the floor of rounding ({:.1e})", "use coarser {axis}s"),
}


@dataclass(frozen=True)
class ErrorPoint:
    """A run's error, or without a reference its distance to the run of the size `finer`."""

    size: float  # the spacing or the step
    value: float
    floors: Mapping[str, float]  # the levels of other errors, by their causes
    finer: float = 0.0

    @property
    def floor(self) -> str | None:
        """The name of the floor that spoils this value, or None if all are negligible beside it."""
        if self.value > max(self.floors.values()) / CONTAMINATION:
            return None
        # The estimate of the time error is itself at rounding level when everything is.
        return max(self.floors, key=lambda name: self.floors[name] * (10 if name == "rounding" else 1))


@dataclass(frozen=True)
class Judgement:
    """The verdict on a series, with its order if it has one. docs/analysis.md explains the fields."""

    verdict: str  # ok, resolved, unexpected, unreliable or not-applicable
    reasons: Sequence[Notice]  # the first decided the verdict, or is what to mend first
    order: float | None = None  # between the two finest runs that no floor spoils
    order_fit: float | None = None
    order_fit_uncertainty: float | None = None
    window_coarsest: float | None = None
    window_finest: float | None = None
    convergence: str | None = None  # algebraic or exponential

    def with_reason(self, reason: Notice) -> "Judgement":
        return replace(self, reasons=[*self.reasons, reason])


def pair_order(coarse: ErrorPoint, fine: ErrorPoint) -> float | None:
    """Return the p for which both values are C · (size^p − finer^p), for any ratio of sizes."""
    if not (coarse.value > 0 and fine.value > 0):
        return None
    ratio = math.log(coarse.value / fine.value)
    if not coarse.finer:
        return ratio / math.log(coarse.size / fine.size)

    def model(p: float) -> float:
        first, second = (math.expm1(p * math.log(point.finer / point.size)) for point in (coarse, fine))
        return p * math.log(coarse.size / fine.size) + math.log(first / second)

    low, high = -20.1, 60.0
    for _ in range(60):  # the model rises with p
        middle = (low + high) / 2
        low, high = (middle, high) if model(middle) < ratio else (low, middle)
    return low


def floor_reason(point: ErrorPoint, axis: str) -> Notice:
    """Say which floor spoils this point, and what to change."""
    name = point.floor or "rounding"
    problem, remedy = _FLOORS[name]
    text = f"at {axis} {point.finer or point.size:.4g} {problem.format(point.floors[name])}; {remedy.format(axis=axis)}"
    return Notice(f"{name}-floor", text)


def _clean_window(points: Sequence[ErrorPoint]) -> list[ErrorPoint]:
    """Return the finest stretch of two or more points above their floors."""
    stretches: list[list[ErrorPoint]] = [[]]
    for point in points:
        if point.floor:
            stretches.append([])
        else:
            stretches[-1].append(point)
    return next((stretch for stretch in reversed(stretches) if len(stretch) > 1), [])


def _judge_exponential(
    points: Sequence[ErrorPoint], window: list[ErrorPoint], expected: float | None, axis: str
) -> Judgement | None:
    """Return the judgement if the error falls faster than any power of the size, and else None."""
    finest, smooth = points[-1], expected == math.inf
    clean = [point for point in points if not point.floor]
    # Sizes finer than the first on the floor say nothing about how fast the error fell.
    landing = next((point for point in points if clean and point.size < clean[-1].size), None)
    fall = pair_order(clean[-1], landing) if landing else None
    orders = [order or 0.0 for order in (pair_order(*pair) for pair in pairwise(window))]
    steep = _STEEPER_THAN_POWERS if smooth else (expected or _STEEPER_THAN_POWERS) + 3
    if finest.floor and ((smooth and finest.value < RESOLVED) or max([fall or 0.0, *orders[-1:]]) > steep):
        level = finest.floors[finest.floor]
        name = {
            "time": "the time error",
            "seam": "a tail at the seam",
            "reference": "the reference",
            "end": "the misfit at an end",
        }
        reason = (
            f"the error falls faster than any declared power, to the floor of "
            f"{name.get(finest.floor, finest.floor)} ({level:.1e}) by {axis} {(landing or points[0]).size:.4g}"
        )
        return Judgement("resolved", [Notice("resolved", reason)], convergence="exponential")
    rising = len(orders) > 1 and orders[-1] > 1.2 * orders[-2]
    if rising and ((smooth and orders[-1] > 3) or (expected is None and orders[-1] > steep)):
        coarse, fine = window[-2:]
        rate = math.log(coarse.value / fine.value) / (1 / fine.size - 1 / coarse.size)
        reason = f"the error falls exponentially, as exp(−{rate:.3g}/{axis}), so it has no order"
        return Judgement(
            "ok",
            [Notice("exponential", reason)],
            window_coarsest=window[0].size,
            window_finest=fine.size,
            convergence="exponential",
        )
    return None


def _fit(window: list[ErrorPoint], orders: list[float]) -> tuple[float, float | None, float, float]:
    """Fit a line through the points whose pairs agree with the finest pair.

    Return its slope, the uncertainty of that, and the coarsest and the finest size that it rests on.
    """
    count = 2
    while count < len(window) and abs(orders[-count] - orders[-1]) <= MATCH:
        count += 1
    used, power = window[-count:], max(orders[-1], 0.1)
    x = np.log([point.size for point in used])
    y = np.log([point.value / (1 - (point.finer / point.size) ** power) for point in used])
    slope, intercept = np.polyfit(x, y, 1)
    uncertainty = abs(orders[-1] - orders[-2]) if len(orders) > 1 else None
    if count > 2:
        # The scatter is not random but a bend, so the standard error alone would be too hopeful.
        scatter = math.sqrt(((y - slope * x - intercept) ** 2).sum() / (count - 2) / ((x - x.mean()) ** 2).sum())
        uncertainty = max(scatter, abs(slope - orders[-1]))
    return float(slope), uncertainty, used[0].size, used[-1].finer or used[-1].size


def _judge_algebraic(
    window: list[ErrorPoint], orders: list[float], runs: int, expected: float | None, axis: str
) -> tuple[str, Notice]:
    """Return the verdict on the orders of the window's pairs, with its reason.

    The last two orders are continued linearly to size 0. The order has settled if it would move by less than 0.3 where
    it matches `expected`, 0.2 where nothing is expected, and else 0.1. To be unexpected, it must also miss by more
    than twice that move. Where only one pair counts, it must match.
    """
    order = orders[-1]
    matches = expected is not None and abs(order - expected) <= MATCH
    early = f"the {axis}s are not yet asymptotic"
    if window[-1].value > SATURATED:
        text = f"{early}: the error is as large as the solution; use finer ones, or end sooner"
        return "unreliable", Notice("saturated", text)
    if runs < 3 or (len(orders) < 2 and not matches):
        text = f"too few points to tell whether the order has settled; add a {axis}"
        return "unreliable", Notice("too-few-points", text)
    moving = 0.0
    if len(orders) > 1:
        # How far the order would still move on the way to size 0, if it went on linearly.
        coarser, finer = (math.sqrt(a.size * b.size) for a, b in pairwise(window[-3:]))
        moving = (order - orders[-2]) * finer / (coarser - finer)
    near = expected is not None and abs(order - expected) <= MATCH + 2 * abs(moving)
    # Calling an order unexpected needs the firmest evidence, and confirming one the least.
    if matches:
        allowed_move = 3 * MATCH
    elif expected is None:
        allowed_move = 2 * MATCH
    else:
        allowed_move = MATCH
    if abs(moving) > allowed_move or (near and not matches):
        shown = " to ".join(f"{value:.2f}" for value in orders[-2:])
        return "unreliable", Notice("not-asymptotic", f"{early}: the order moves from {shown}; add finer {axis}s")
    if order < MATCH:
        text = f"the error does not fall with the {axis}; check the scheme with `sgpipe verify`, or shorten t_end"
        return "unexpected", Notice("no-convergence", text)
    if matches or expected is None:
        return "ok", Notice("settled", f"the order has settled at {order:.2f}")
    wanted = "exponential convergence" if expected == math.inf else f"{expected:g}"
    code, advice = (
        ("order-too-low", "rough data or stiff waves lower an order; try smoother data")
        if order < expected
        else ("order-too-high", "the leading error term may vanish for these data; try others")
    )
    return "unexpected", Notice(code, f"the order has settled at {order:.2f}, not {wanted}: {advice}")


def judge(
    points: Sequence[ErrorPoint], runs: int, left_out: list[Notice], expected: float | None, axis: str
) -> Judgement:
    """Judge a series whose `points` go from coarse to fine.

    They come from `runs` runs, and `left_out` says why others give none. `axis` is "spacing" or "step".
    """
    if len(points) < 2:
        needed = Notice("too-few-points", f"too few points: an order needs at least three {axis}s; add more")
        return Judgement("unreliable", [*left_out, needed])
    window = _clean_window(points)
    found = _judge_exponential(points, window, expected, axis) if axis == "spacing" else None
    if found:
        return replace(found, reasons=[*found.reasons, *left_out])
    spoilt = [point for point in points if point.floor and (not window or point.size < window[-1].size)]
    floors = [floor_reason(point, axis) for point in spoilt[:1]]
    if not window:
        return Judgement("unreliable", [*floors, *left_out])
    orders = [pair_order(*pair) or 0.0 for pair in pairwise(window)]
    verdict, reason = _judge_algebraic(window, orders, runs, expected, axis)
    # Where finer runs exist but are spoilt, that is what to mend first.
    reasons = [*floors, *left_out, reason] if verdict == "unreliable" else [reason, *floors, *left_out]
    return Judgement(verdict, reasons, orders[-1], *_fit(window, orders), convergence="algebraic")
