"""The keys that a user gives for one run, to validated models."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from sgpipe.continuum.cases import KINDS, Case, kind_of, read_case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.base import integrators
from sgpipe.integrators.settings import STEP_KEYS, Time
from sgpipe.support.errors import InputError, located
from sgpipe.support.scope import Scope
from sgpipe.support.validation import Model, as_list, choose, known_keys, number

SHARED_KEYS = (*Setting.model_fields, "time")  # what a study says for all cases, and a case for itself


class CaseReading(NamedTuple):
    case: Case
    setting: Setting
    scope: Scope  # to open while reading further numbers, such as those of `time`


def has_choice_of_order(time: Mapping[str, Any]) -> bool:
    names = as_list(time.get("integrator", Time.model_fields["integrator"].default))
    with located("integrator"):
        return any(len(integrators()[choose("integrator", name, integrators())].orders) > 1 for name in names)


def merged(general: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """`own` laid over `general`. Of `time` and `force` it replaces single entries, and of other keys the value."""
    result = {**general, **own}
    if own.get("time") is not None:
        with located("time"):
            under, over = (known_keys(keys.get("time") or {}, Time.model_fields) for keys in (general, own))
            replaced = [*STEP_KEYS] if over.keys() & STEP_KEYS else []
            replaced += [] if has_choice_of_order(over) else ["order"]
        result["time"] = {key: value for key, value in under.items() if key not in replaced} | over
    if all(isinstance(keys.get("force"), Mapping) for keys in (general, own)):
        result["force"] = {str(key).lower(): value for keys in (general, own) for key, value in keys["force"].items()}
    return result


@cache
def _numbers_of(model: type[Model]) -> dict[str, Any]:
    """The keys that hold a number, with their defaults."""
    fields = model.model_fields.items()
    numeric = {key: field for key, field in fields if key != "parameters" and _names_a_number(field.annotation)}
    return {key: field.default for key, field in numeric.items()}


def _names_a_number(annotation: Any) -> bool:
    arguments = getattr(annotation, "__args__", ())
    return annotation in (int, float) or any(map(_names_a_number, arguments))


def read_case_and_setting(keys: Mapping[str, Any]) -> CaseReading:
    """`keys` are those of a kind and SHARED_KEYS, properly spelt, with one value each."""
    numbers = _numbers_of(KINDS[kind_of(keys)]) | _numbers_of(Setting)
    parameters = keys.get("parameters") if isinstance(keys.get("parameters"), Mapping) else {}
    nested = (keys[key] for key in SHARED_KEYS if isinstance(keys.get(key), Mapping))
    scope = Scope(
        {key: keys.get(key, default) for key, default in numbers.items()} | {"L": "length"},
        {str(name): value for name, value in (parameters or {}).items()},
        {str(name): value for entries in nested for name, value in entries.items()},
    )
    with scope.opened():
        case = read_case({key: value for key, value in keys.items() if key not in SHARED_KEYS})
        setting = Setting.read({key: keys[key] for key in Setting.model_fields if key in keys})
    return CaseReading(case.on(setting.domain), setting, scope)


def read_spacing(value: Any) -> float:
    if not (spacing := number(value)) > 0:
        raise InputError(f"found {value!r}, but it should be greater than 0")
    return spacing
