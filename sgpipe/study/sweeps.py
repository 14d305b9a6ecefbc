"""Lists and ranges, such as {from: 0.1, to: 0.5, count: 9}, and the combinations of values that they stand for."""

import json
from collections.abc import Collection, Iterator, Mapping
from decimal import Context, Decimal, localcontext
from itertools import product
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import Field

from sgpipe.support import limits
from sgpipe.support.errors import InputError, located, unknown
from sgpipe.support.validation import Model, Number, Whole, number

_TWELVE_DIGITS = Context(prec=12)
T = TypeVar("T")
SweptKey = tuple[str, ...]  # such as ("force", "bias")
SweptValues = Mapping[SweptKey, Any]


class Range(Model):
    """Both ends count. Give `count` or `step`."""

    start: Number = Field(alias="from", description="The first value.")
    to: Number = Field(description="The last value.")
    count: Annotated[Whole, Field(ge=1)] | None = Field(None, description="How many values.")
    step: Number | None = Field(None, description="Their distance, which must divide the range.")
    log: bool = Field(False, description="Equal ratios in place of equal distances. It needs `count`.")


def is_range(value: Any) -> bool:
    return isinstance(value, Mapping) and any(str(key).lower() in ("from", "to") for key in value)


def range_values(given: Mapping[str, Any]) -> list[float]:
    """Return a range's values, in decimal arithmetic to 12 digits, so that a finer range finds a coarser one's runs."""
    span = Range.read(given)
    gaps = _count(span) - 1
    with localcontext(Context(prec=30)):
        first, last = (Decimal(repr(end)) for end in (span.start, span.to))
        if span.log:
            first, last = abs(first).ln(), abs(last).ln()
        exact = [(first * (gaps - i) + last * i) / gaps for i in range(gaps + 1)] if gaps else [first]
        if span.log:
            exact = [value.exp().copy_sign(Decimal(span.start)) for value in exact]
    values = [float(_TWELVE_DIGITS.plus(value)) + 0.0 for value in exact]
    if len(set(values)) < len(values):
        raise InputError(f"{len(values):,} values from {span.start} to {span.to} do not differ within 12 digits")
    return values


def _count(span: Range) -> int:
    if (span.count is None) == (span.step is None):
        raise InputError("a range needs either `count` or `step`, as in {from: 0.1, to: 0.5, count: 9}")
    if span.log and (span.step is not None or not span.start * span.to > 0):
        raise InputError("a logarithmic range needs `count`, and two ends of one sign", ("log",))
    if span.step == 0:
        raise InputError("the step of a range cannot be 0", ("step",))
    count = span.count or (span.to - span.start) / (span.step or 1) + 1
    if count < 1:
        raise InputError(f"this range is empty: steps of {span.step:g} lead away from {span.to:g}", ("step",))
    limits.enforce(count, limits.RUNS, "values in this range", "take fewer")
    if abs(count - round(count)) > 1e-9 * count:
        nearest = span.start + max(round(count - 1), 1) * (span.step or 0)
        problem = f"{span.step:g} does not divide the range from {span.start:g} to {span.to:g}, and both ends count"
        raise InputError(f"{problem}; end at {nearest:.12g}, or give `count`", ("step",))
    if round(count) == 1 and span.start != span.to:
        raise InputError("both ends count, so a range needs at least two values")
    return round(count)


def count_values(value: Any) -> int:
    """Count what `values_of` would give, without making the values."""
    items = value if isinstance(value, list | tuple) else [value]
    count = sum(_count(Range.read(item)) if is_range(item) else 1 for item in items)
    limits.enforce(count, limits.RUNS, "values in this list", "take fewer")
    if not count:
        raise InputError("this list is empty")
    return count


def values_of(value: Any) -> list[Any]:
    """Return the values that a list, a range, or a list that holds ranges stands for."""
    count_values(value)
    items = value if isinstance(value, list | tuple) else [value]
    return [one for item in items for one in (range_values(item) if is_range(item) else [item])]


class Variant(NamedTuple, Generic[T]):
    """One of the values that a sweep gives to `time` or to a scheme's parameters."""

    value: T
    columns: dict[str, Any]  # the swept values, under their full paths
    given: Mapping[str, Any] = {}  # the keys of `time` as they were typed, with one value each


def swept_lists(mapping: Mapping[str, Any], unswept: Collection[str] = ()) -> dict[SweptKey, list[Any]]:
    """Find the values of each swept key. They are counted first, since a short file can ask for very many."""
    given, count = dict(_swept_entries(mapping, unswept)), 1
    for path, value in given.items():
        with located(*map(str, path)):
            count *= count_values(value)
            limits.enforce(count, limits.RUNS, "runs or more in this study", "split it")
    found = {}
    for path, value in given.items():
        with located(*map(str, path)):
            found[path] = values_of(value)
    return found


def _swept_entries(mapping: Mapping[str, Any], unswept: Collection[str] = ()) -> Iterator[tuple[SweptKey, Any]]:
    for key, value in mapping.items():
        if key in unswept:
            continue
        # Parameters may well be named `from` and `to`.
        if isinstance(value, list | tuple) or (is_range(value) and key != "parameters"):
            yield (key,), value
        elif isinstance(value, Mapping):
            yield from (((key, *path), inner) for path, inner in _swept_entries(value))


def combinations(lists: Mapping[SweptKey, list[Any]]) -> Iterator[SweptValues]:
    """Yield each combination of the lists' values. The last key changes fastest."""
    return (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))


def with_values(mapping: Mapping[str, Any], values: SweptValues) -> dict[str, Any]:
    """Return a copy of the nested mapping in which these values are set."""
    result = dict(mapping)
    for (key, *inner), value in values.items():
        around = result.get(key)
        result[key] = with_values(around if isinstance(around, Mapping) else {}, {(*inner,): value}) if inner else value
    return result


def column_name(path: SweptKey) -> str:
    """Return the name that a swept key has in the tables. Only a parameter keeps its letter case."""
    return ".".join(part if path[0] == "parameters" else str(part).lower() for part in path)


def key_called(typed: str, keys: Collection[str]) -> str:
    """Return the swept key that the user means, who may give its last word, or write `_` for its dots."""
    found = [typed] if typed in keys else [key for key in keys if typed in (key.split(".")[-1], key.replace(".", "_"))]
    if len(found) > 1:
        raise InputError(f"{typed} may be {' or '.join(found)}; write it in full")
    if not found:
        raise InputError(unknown("key", typed, keys) + " (the others are not swept)")
    return found[0]


def columns_of(values: SweptValues, dumped: Mapping[str, Any]) -> dict[str, Any]:
    """Return each swept value as its model understood it, or else as it was typed, since a dump may leave it out."""
    return {column_name(path): _cell(path, typed, dumped) for path, typed in values.items()}


def _cell(path: SweptKey, typed: Any, dumped: Any) -> Any:
    for key in path:
        dumped = dumped.get(key) if isinstance(dumped, Mapping) else None
    if isinstance(dumped, str | int | float):
        return str(dumped).lower() if isinstance(dumped, bool) else dumped
    if isinstance(typed, Mapping | list | bool | None):
        return json.dumps(typed, ensure_ascii=False).replace('"', "")
    try:
        return number(typed)
    except InputError:
        return typed
