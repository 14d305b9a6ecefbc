"""Finding schemes: the files of this folder, and users' plugins."""

import inspect
import os
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from sgpipe.continuum.frames import FRAMES
from sgpipe.schemes.definition.base import FullyDiscrete, Scheme
from sgpipe.schemes.definition.forms import form_of, is_positive, lattice_of
from sgpipe.support import limits
from sgpipe.support.blame import mistake_in
from sgpipe.support.errors import InputError, located, unknown
from sgpipe.support.plugins import load_module, modules_of, source_of
from sgpipe.support.validation import choose, known_keys, number

Schemes = Mapping[str, type[Scheme]]
_FIRST_RELEASE = (
    *("finite-difference", "finite-difference-4", "hirota", "izergin-korepin", "orfanidis", "spectral"),
    *("speight-ward", "tsuchida-scalar", "tsuchida-tt-xt", "tsuchida-two-component", "tsuchida-xt-xx"),
)


def _defined_in(module: ModuleType) -> list[type[Scheme]]:
    """List the module's own schemes, without the nameless bases that others derive from."""
    classes = [c for c in vars(module).values() if isinstance(c, type) and issubclass(c, Scheme)]
    own = [c for c in dict.fromkeys(classes) if c.__module__ == module.__name__]
    return [c for c in own if "name" in vars(c) or not c.__subclasses__()]


@cache
def built_in() -> Schemes:
    """Return the schemes of this folder by name, the integrable ones first."""
    schemes = [scheme for module in modules_of("sgpipe.schemes") for scheme in _defined_in(module)]
    return {s.name: s for s in sorted(schemes, key=lambda s: (not is_integrable(s), s.name))}


def available(plugins: Iterable[Path] = ()) -> Schemes:
    """Return the built-in schemes and those of these plugins. A plugin may replace one that version 0.1 lacked."""
    schemes = dict(built_in())
    for path in plugins:
        for scheme in load_plugin(path):
            holder = schemes.get(scheme.name, scheme)
            if holder is not scheme and not is_newcomer(holder):
                raise mistake_in(scheme, "name", f"the name {scheme.name!r} is taken; choose another")
            schemes[scheme.name] = scheme
    return schemes


def is_newcomer(scheme: type[Scheme]) -> bool:
    """Tell whether this is a built-in scheme that version 0.1 lacked, which must not stop a study of that time."""
    return is_built_in(scheme) and scheme.name not in _FIRST_RELEASE


def is_built_in(scheme: type[Scheme]) -> bool:
    return built_in().get(scheme.name) is scheme


def load_plugin(path: Path) -> list[type[Scheme]]:
    """Return the schemes of a plugin, or raise InputError at the line of its first mistake."""
    return _checked_schemes(load_module(path))


@cache
def _checked_schemes(module: ModuleType) -> list[type[Scheme]]:
    schemes = _defined_in(module)
    # Measures are a later layer, so they are known here only by where their class lives.
    if not schemes and not any(type(v).__module__.startswith("sgpipe.measures.") for v in vars(module).values()):
        needs = "it needs a subclass of sgpipe.Scheme, or a function under @sgpipe.measure"
        raise InputError(f"{module.__file__} defines no scheme and no measure; {needs}")
    for scheme in schemes:
        _check_declarations(scheme, source_of(module))
        lattice_of(scheme, min(0.1, scheme.max_spacing / 2)).try_out()
    return schemes


def _check_declarations(scheme: type[Scheme], source: str) -> None:
    def require(member: str, valid: object, rule: str) -> None:
        if not valid:
            raise mistake_in(scheme, member, rule)

    name, fields, parameters = vars(scheme).get("name"), scheme.fields, scheme.parameters
    named = isinstance(name, str) and re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", name) and name != "all"
    require("name", named, 'a scheme needs a name of small letters, digits, _ and -, such as name = "mine"')
    require("frame", scheme.frame in tuple(FRAMES), unknown("frame", scheme.frame, FRAMES))
    listed = isinstance(fields, tuple | list) and 1 <= len(fields) <= limits.FIELDS
    require("fields", listed, f'fields must be a tuple of 1 to {limits.FIELDS} names, such as ("u",)')
    require("order", scheme.order is None or is_positive(scheme.order), "order must be a positive number")
    require("max_spacing", is_positive(scheme.max_spacing), "max_spacing must be a positive number")
    require("source", isinstance(scheme.source, str), "source must be text")
    numeric = isinstance(parameters, Mapping) and all(isinstance(v, Real) for v in parameters.values())
    require("parameters", numeric, 'parameters must map names to numbers, such as {"theta": 0.5}')
    members = _members(scheme)
    for key in parameters:
        free = isinstance(key, str) and key.isidentifier() and key not in members
        require("parameters", free, f"{key!r} cannot name a parameter; choose another word")
    for requirement in form_of(scheme).requirements(scheme):
        require(*requirement)
    own_start_up = "a scheme has no __init__ of its own; declare `parameters`, and use self.dx in its methods"
    require("__init__", scheme.__init__ is Scheme.__init__, own_start_up)
    _refuse_misspelt_members(scheme, source)


def _refuse_misspelt_members(scheme: type[Scheme], source: str) -> None:
    """Refuse a name that is close to a member's and that the plugin never reads, since it would be ignored."""
    members = _members(scheme)
    for key in vars(scheme):
        if key in (*members, *form_of(scheme).free_names) or key.startswith("_") or f".{key}" in source:
            continue
        if close := get_close_matches(key.lower(), members, n=1):
            raise mistake_in(scheme, key, f"unknown member {key!r}; did you mean {close[0]!r}?")


def _members(scheme: type[Scheme]) -> list[str]:
    """List the names that mean something in this scheme."""
    declared = [*Scheme.__annotations__, *FullyDiscrete.__annotations__, "dx", "force"]
    return [name for name in declared if not name.startswith("_") and name not in form_of(scheme).free_names]


def read_scheme(entry: Any, schemes: Schemes) -> tuple[type[Scheme], dict[str, Any]]:
    """Return the scheme that a name or a {name: ..., parameter: ...} mapping means, and the values given."""
    if not isinstance(entry, Mapping):
        return schemes[choose("scheme", entry, schemes)], {}
    given = {("name" if str(key).lower() == "name" else key): value for key, value in entry.items()}
    if "name" not in given:
        raise InputError("the key `name` is missing, as in {name: mine, theta: 0.5}")
    scheme = schemes[choose("scheme", given.pop("name"), schemes)]
    return scheme, known_keys(given, scheme.parameters)


def read_parameters(scheme: type[Scheme], given: Mapping[str, Any]) -> dict[str, float]:
    """Return all parameters of a scheme as numbers, with the defaults for those that are not given."""
    values = {}
    for key, value in {**scheme.parameters, **given}.items():
        with located(key):
            values[key] = number(value)
    return values


def plugin_file(scheme: type[Scheme]) -> str | None:
    """Return the file that defines a scheme, relative to the working folder, or None for a built-in one."""
    return None if is_built_in(scheme) else os.path.relpath(inspect.getfile(scheme))


def is_integrable(scheme: type[Scheme]) -> bool:
    return hasattr(scheme, "lax_pairs")
