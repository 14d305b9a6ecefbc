"""Reading the keys that a user gives for one run. A study file and `sgpipe.solve` share this."""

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


def read_case_and_setting(keys: Mapping[str, Any]) -> CaseReading:
    """Validate the keys of a case's kind and the SHARED_KEYS. They must be properly spelt, and have one value each."""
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
