"""Reading the keys that a user gives for one run. A study file and `sgpipe.solve` share this."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from sgpipe.continuum.cases import KINDS, Case, kind_of, read_case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.base import integrators
from sgpipe.integrators.settings import STEP_KEYS, Time
from sgpipe.support.errors import InputError, located
from sgpipe.support.scope import Scope, words_in
from sgpipe.support.validation import Model, as_list, choose, known_keys, number

SHARED_KEYS = (*Setting.model_fields, "time")  # what a study says for all cases, and a case for itself
SPACING = "spacing"  # in a formula, length / sites of the run
_EXTENT = ("length", "x_min", "t_end", "snapshots")  # the runs of a series share these, so that they can be compared


class CaseReading(NamedTuple):
    """The validated keys of one case."""

    case: Case
    setting: Setting
    scope: Scope  # to open while reading further numbers, such as those of `time`


def has_choice_of_order(time: Mapping[str, Any]) -> bool:
    """Tell whether any integrator that these keys of `time` name comes in several orders."""
    names = as_list(time.get("integrator", Time.model_fields["integrator"].default))
    with located("integrator"):
        return any(len(integrators()[choose("integrator", name, integrators())].orders) > 1 for name in names)


def merged(general: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a case's `own` keys over the `general` ones. `time` and `force` are merged entry by entry."""
    result = {**general, **own}
    if own.get("time") is not None:
        with located("time"):
            result["time"] = _merged_time(general.get("time") or {}, own["time"] or {})
    if all(isinstance(keys.get("force"), Mapping) for keys in (general, own)):
        result["force"] = {str(key).lower(): value for keys in (general, own) for key, value in keys["force"].items()}
    return result


def _merged_time(general: Any, own: Any) -> dict[str, Any]:
    general, own = known_keys(general, Time.model_fields), known_keys(own, Time.model_fields)
    dropped: set[str] = set()
    if own.keys() & STEP_KEYS:  # these exclude each other
        dropped.update(STEP_KEYS)
    if not has_choice_of_order(own):
        dropped.add("order")
    return {**{key: value for key, value in general.items() if key not in dropped}, **own}


@cache
def _numbers_of(model: type[Model]) -> dict[str, Any]:
    """Return the model's keys that hold a number, with their defaults."""
    fields = model.model_fields.items()
    numeric = {key: field for key, field in fields if key != "parameters" and _names_a_number(field.annotation)}
    return {key: field.default for key, field in numeric.items()}


def _names_a_number(annotation: Any) -> bool:
    arguments = getattr(annotation, "__args__", ())
    return annotation in (int, float) or any(map(_names_a_number, arguments))


def _parameters(keys: Mapping[str, Any]) -> dict[str, Any]:
    given = keys.get("parameters")
    return {str(name): value for name, value in given.items()} if isinstance(given, Mapping) else {}


def _scope_of(keys: Mapping[str, Any], spacing: float | None = None) -> Scope:
    numbers = _numbers_of(KINDS[kind_of(keys)]) | _numbers_of(Setting)
    nested = (keys[key] for key in SHARED_KEYS if isinstance(keys.get(key), Mapping))
    inner = {str(name): value for entries in nested for name, value in entries.items()}
    return Scope(
        {key: keys.get(key, default) for key, default in numbers.items()} | {"L": "length"},
        _parameters(keys),
        inner if spacing is None else inner | {SPACING: spacing},
    )


def keys_with_spacing(keys: Mapping[str, Any]) -> set[str]:
    """Return the keys whose formulas use the grid's spacing. A parameter called `spacing` takes precedence."""
    if SPACING not in words_in(keys) or SPACING in _parameters(keys):
        return set()
    model, scope = KINDS[kind_of(keys)], _scope_of(keys)
    # Where a case reads a file, its words are paths and names of columns.
    formulas = (*_numbers_of(model), "parameters", *SHARED_KEYS) if model.path_keys else keys
    return {key for key in formulas if scope.depends_on(SPACING, keys.get(key))}


def read_extent(keys: Mapping[str, Any]) -> tuple[Setting, Scope]:
    """Validate only where and for how long a case is posed, which must be known before its spacing is."""
    for key in sorted(keys_with_spacing(keys).intersection(_EXTENT)):
        raise InputError(f"the runs at all spacings share {key}, so it cannot depend on `spacing`", (key,))
    scope = _scope_of(keys)
    with scope.opened():
        return Setting.read({key: keys[key] for key in _EXTENT if key in keys}), scope


def read_case_and_setting(keys: Mapping[str, Any], spacing: float | None = None) -> CaseReading:
    """Validate the keys of a case's kind and the SHARED_KEYS. They must be properly spelt, and have one value each.

    Formulas may use `spacing` if it is given. Where the problem does, and not just `time`, it becomes a parameter.
    """
    if spacing is not None and keys_with_spacing(keys) - {"time"} and isinstance(keys.get("parameters", {}), Mapping):
        keys = {**keys, "parameters": _parameters(keys) | {SPACING: spacing}}
    scope = _scope_of(keys, spacing)
    with scope.opened():
        case = read_case({key: value for key, value in keys.items() if key not in SHARED_KEYS})
        setting = Setting.read({key: keys[key] for key in Setting.model_fields if key in keys})
    return CaseReading(case.on(setting.domain), setting, scope)


def read_spacing(value: Any) -> float:
    if not (spacing := number(value)) > 0:
        raise InputError(f"found {value!r}, but it should be greater than 0")
    return spacing
