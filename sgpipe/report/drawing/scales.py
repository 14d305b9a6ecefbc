"""The range of an axis, and ticks whose labels fit along it."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

Ticks = dict[float, str]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARGIN = 0.05
# Matplotlib multiplies the ranges of two axes, and the product must be a number.
_LARGEST, _SMALLEST_RANGE = 1e150, 1e-150
_MOST_DECADES = 300  # on either side of 1


class Scale(NamedTuple):
    """The range of an axis or a colour bar, with its label."""

    label: str
    low: float
    high: float
    log: bool = False
    marks: tuple[float, ...] = ()  # the values that deserve a tick, such as a study's spacings
    words: tuple[str, ...] = ()  # stand at 0, 1, 2, …

    def share(self, value: float) -> float:
        """Return how far along the axis a value lies, from 0 to 1."""
        low, high, at = np.log([self.low, self.high, value]) if self.log else (self.low, self.high, value)
        return float((at - low) / (high - low))


def is_too_large(values: Any, log: bool) -> Any:
    return np.abs(values) > (10.0**_MOST_DECADES if log else _LARGEST)


def drawable(values: Any, log: bool) -> Any:
    """Return the values, with NaN for those that have no place on an axis."""
    return np.where(is_too_large(values, log) | (log & (values <= 0)), np.nan, values)


def around(label: str, values: Any, log: bool = False) -> Scale:
    """Return a scale that holds the values, with a margin."""
    values = drawable(np.asarray(values, float).ravel(), log)
    values = values[np.isfinite(values)]
    if not len(values):
        return Scale(label, 0.1 if log else 0, 1, log)
    low, high = np.log10([values.min(), values.max()]) if log else (values.min(), values.max())
    if not log and max(abs(low), abs(high)) < _SMALLEST_RANGE:
        low = high = 0
    elif log:
        low, high = max(low, -_MOST_DECADES), max(high, -_MOST_DECADES)
    is_flat = high - low <= 1e-11 * max(abs(low), abs(high))  # what differs by rounding must not look like a trend
    margin = (0.3 if log else 0.1 * abs(high) or 1) if is_flat else _MARGIN * (high - low)
    ends = np.array([low - margin, high + margin])
    low, high = (10 ** ends.clip(-307, 307) if log else ends).tolist()
    return Scale(label, low, high, log)


def of_words(label: str, words: Sequence[str], downwards: bool = False) -> Scale:
    """Return a scale with a place for each word."""
    ends = (-0.5, len(words) - 0.5)
    return Scale(label, *(ends[::-1] if downwards else ends), words=tuple(map(shortened, words)))


def shortened(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:35]}…{text[-24:]}"


def shared(scales: list[Scale]) -> list[Scale]:
    """Give the panels of one quantity one range, unless that would flatten one of them."""
    found = []
    for scale in scales:
        kin = [other for other in scales if (other.label, other.log, other.words) == (scale.label, scale.log, ())]
        if kin and not scale.words:
            marks = tuple(sorted({mark for other in kin for mark in other.marks}))
            whole = Scale(scale.label, min(o.low for o in kin), max(o.high for o in kin), scale.log, marks)
            scale = whole if all(whole.share(o.high) - whole.share(o.low) > 0.3 for o in kin) else scale
        found.append(scale)
    return found


def _power(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.{digits}g}×".removeprefix("1×")
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}" if value else "0"


def _labelled(values: Any, digits: int = 12, powers: bool = False) -> Ticks:
    """Label the ticks. Superscripts are plain characters, since typeset ones would take most of a figure's time."""
    sizes = [abs(value) for value in values if value] or [1]
    powers = powers or max(sizes) >= 1e6 or max(sizes) < 1e-3 or min(sizes) < 1e-4
    texts = (_power(value, digits) if powers else f"{float(f'{value:.{digits}g}'):.12g}" for value in values)
    return {float(value): text.replace("-", "−") for value, text in zip(values, texts, strict=True)}


def _candidates(scale: Scale) -> Iterator[Ticks]:
    """Yield sets of ticks, from dense to sparse."""
    low, high = scale.low, scale.high
    if scale.words:
        placed = [(float(at), word) for at, word in enumerate(scale.words)]
        yield from (dict(placed[::step]) for step in range(1, len(placed) + 1))
        return
    if 1 < len(scale.marks) <= 8:
        yield from (_labelled(scale.marks[::step], 3) for step in range(1, len(scale.marks)))
    if scale.log:
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for factors in ((1, 2, 5), (1, 3)) if high / low < (150 if low > 1e-4 and high < 1e5 else 30) else ():
            values = [value for d in decades for factor in factors if low <= (value := factor * 10.0**d) <= high]
            if len(values) > 2:
                yield _labelled(values)
        for step in (1, 2, 3, 4, 5, 10, 20, 50, 100):
            values = [10.0**d for d in decades if d % step == 0 and low <= 10.0**d <= high]
            if 1 < len(values) < 9:
                yield _labelled(values, powers=values[0] < 0.01 or values[-1] > 1000)
    for bins in (7, 6, 5, 4, 3, 2, 1):
        steps = MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=min(bins, 2)).tick_values(low, high)
        slack = 1e-9 * (high - low)
        values = [0.0 if abs(value) < slack else value for value in steps if low - slack <= value <= high + slack]
        yield _labelled([value for value in values if value > 0 or not scale.log])


def ticks(
    scale: Scale, room: float, size: Callable[[str], float], fits: Callable[[float, str], bool] = lambda *_: True
) -> Ticks:
    """Choose the densest ticks whose labels do not touch.

    `size` gives the room that a label needs along the axis, and `fits` whether it may stand at all.
    """
    lone: Ticks = {}
    for candidate in _candidates(scale):
        found = {value: text for value, text in candidate.items() if fits(value, text)}
        placed = [(scale.share(value) * room, size(text)) for value, text in found.items()]
        is_clear = all(abs(b - a) >= (first + second) / 2 for (a, first), (b, second) in pairwise(placed))
        if is_clear and len(found) > 1:
            return found
        lone = dict(list(found.items())[:1]) or lone
    return lone


def minor_ticks(scale: Scale) -> list[float]:
    if not scale.log or scale.marks or scale.high / scale.low > 1e6:
        return []
    decades = range(math.floor(math.log10(scale.low)), math.ceil(math.log10(scale.high)))
    return [value for d in decades for factor in range(1, 10) if scale.low <= (value := factor * 10.0**d) <= scale.high]
