"""Reading users' values. The spelling of keys and choices is forgiven, and anything unclear is refused."""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sgpipe.support.errors import InputError, located, unknown
from sgpipe.support.scope import evaluate


def number(value: Any) -> float:
    """Read a finite number, or a constant expression such as `1/64`."""
    if isinstance(value, str):
        result = evaluate(value)
    elif isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
    else:
        raise InputError(f"expected one number, but found {describe(value)}")
    if not math.isfinite(result):
        raise InputError(f"{value} is not a finite number")
    return result


def whole_number(value: Any) -> int:
    result = number(value)
    if result != round(result):
        raise InputError(f"expected a whole number, but found {value}")
    return round(result)


def describe(value: Any) -> str:
    """Name a value briefly, for a message that says what was found."""
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "a mapping"
    return "a list" if isinstance(value, list | tuple) else repr(value)[:80]


def choose(what: str, value: Any, choices: Collection[str]) -> str:
    """Return the choice that `value` names, whatever its letter case and its dashes."""
    if isinstance(value, str) and value in choices:
        return value
    by_spelling = {_spelling(choice): choice for choice in choices}
    if _spelling(value) not in by_spelling:
        raise InputError(unknown(what, value, by_spelling.values()))
    return by_spelling[_spelling(value)]


def _spelling(name: Any) -> str:
    return str(name).strip().lower().translate(str.maketrans("_ –", "---"))


def known_keys(mapping: Any, keys: Iterable[str]) -> dict[str, Any]:
    """Return `mapping` with each key in its proper spelling. Raise InputError for an unknown or repeated key."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"expected keys with values, but found {describe(mapping)}")
    allowed = list(keys)
    result = {}
    for typed, value in mapping.items():
        key = typed
        if typed not in allowed:
            with located(str(typed)):
                key = choose("key", typed, allowed)
        if key in result:
            raise InputError(f"{key} is given twice", (str(typed),))
        result[key] = value
    return result


def one_of(what: str, choices: Collection[str]) -> BeforeValidator:
    """Return a pydantic validator that applies `choose`."""
    return BeforeValidator(lambda value: choose(what, value, choices))


def as_list(value: Any) -> list[Any]:
    """Return a list or tuple as a list, and any other value as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(whole_number)]


@cache
def _keys_of(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


class Model(BaseModel):
    """The base of every model of keys. It is frozen, forgives their spelling, and refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any) -> Any:
        return data if isinstance(data, cls) else known_keys(data, _keys_of(cls))

    @classmethod
    def typed_keys(cls) -> list[str]:
        """List the keys as a user types them, which may be words that Python keeps for itself."""
        return _keys_of(cls)

    @classmethod
    def read(cls, data: Any) -> Self:
        """Validate `data`, and raise its first mistake as an InputError."""
        try:
            return cls.model_validate(data)
        except ValidationError as errors:
            first = errors.errors()[0]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            raise cause.under(*first["loc"])
        if first["type"] == "missing":
            meaning = dict(zip(_keys_of(cls), cls.model_fields.values(), strict=True))[str(first["loc"][0])].description
            raise InputError(f"this key is required. {meaning}", first["loc"])
        rule = first["msg"].replace("Input should", "it should").replace("List should", "the list should")
        raise InputError(f"found {describe(first['input'])}, but {rule}", first["loc"])
