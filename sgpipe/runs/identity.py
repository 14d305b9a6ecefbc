"""The part of a run's fingerprint that stands for the code that made it.

sgpipe's own source is no part of it, or every upgrade would solve every run again. It counts
through declared corrections, and a plugin through what it computes.
"""

import ast
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import Force
from sgpipe.continuum.forcing import ForceShape, Forcing
from sgpipe.continuum.solitons import Solitons, kink
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.forms import form_of, lattice_of, trace
from sgpipe.schemes.definition.traced import Traced
from sgpipe.support.errors import InputError
from sgpipe.support.expression import Expr, Node, Source, source, symbol
from sgpipe.support.graph import Graph
from sgpipe.support.plugins import is_users_file, source_of
from sgpipe.support.source import digest, statements_reached

# For "solver" or a built-in scheme: why its stored fields were wrong, one entry for each revision.
# An entry has those runs solved again. A better estimate, or another choice of step, is no reason.
CORRECTIONS: dict[str, list[str]] = {}

# The release that last changed what a stepper saves. Checkpoints and shorter runs of earlier ones are not used.
STEPPER_FORMAT = "0.2.0"

# Stored runs carry these fingerprints, so they must never change. Any other built-in scheme has its name for one.
_BUILT_IN_FINGERPRINTS = {
    "hirota": "4a7f557e3bee2c6d",
    "izergin-korepin": "fbdb64d6335f9734",
    "orfanidis": "614c3054259b545c",
    "tsuchida-scalar": "0bdc04611244de87",
    "tsuchida-tt-xt": "9d74f8418ad68fc0",
    "tsuchida-two-component": "0ccb285861d407df",
    "tsuchida-xt-xx": "1a7946b7bc68a974",
    "finite-difference": "a3b48bdc0f568a26",
    "finite-difference-4": "cccd2f7e77eb56cf",
    "spectral": "86c3c1a933fc695a",
    "speight-ward": "31783a007c1a28e8",
}


def corrections(scheme: type[Scheme]) -> list[str]:
    """Return the corrections of the solver, and of the built-in schemes that this one is or derives from."""
    names = ["solver", *(name for name, base in registry.built_in().items() if issubclass(scheme, base))]
    return [reason for name in names for reason in CORRECTIONS.get(name, ())]


@lru_cache(maxsize=1024)
def code_fingerprint(
    scheme: type[Scheme], parameters: tuple[tuple[str, float], ...] = (), is_forced: bool = False
) -> str:
    """Return a hash that changes when the scheme computes other numbers, or when a correction is declared."""
    if registry.is_built_in(scheme):
        first = _BUILT_IN_FINGERPRINTS.get(scheme.name, scheme.name)
    else:
        first = _scheme_digest(scheme, dict(parameters), is_forced)
    return digest(first, len(corrections(scheme))) if corrections(scheme) else first


# The fingerprint of a plugin.
# A hash of its source would not do: a number may come from a function's argument or from a file, and most edits to a
# plugin change no run. So this hashes the traced expressions, and what the methods on arrays give for fixed data.
# A change to how the hash is made would solve every stored run of a plugin again; tests/test_release.py pins it.

_DECLARED = ("frame", "order", "time_order", "winding_fields", "levels", "lax_twist", "lax_scale")
# A force that reads all that one may, and so shows how a scheme takes any.
_ANY_FORCE = source(Source(0, profile=0)) + symbol("u") * symbol("t") * (symbol("u_t") + symbol("u_x"))
_SITES = 8


def _scheme_digest(scheme: type[Scheme], parameters: Mapping[str, float], is_forced: bool) -> str:
    """Hash a scheme. How it takes a force counts only in a forced run, so adding `self.force` solves nothing again."""
    parts = [_expressions(trace(scheme, parameters))]
    for is_mirrored in (False, True) if is_forced else ():
        with suppress(InputError):  # the run's own force has been traced, and this one may not suit the scheme
            parts.append(_expressions(trace(scheme, parameters, ForceShape(_ANY_FORCE.node, is_mirrored))))
    declared = [_numbers(getattr(scheme, name, None)) for name in _DECLARED]
    # In a step on arrays any constant may matter, such as a cutoff that the few sites of the sample do not reach.
    sources = list(_sources(scheme)) if form_of(scheme).is_traced else statements_reached(scheme)
    return digest(declared, parts, _samples(scheme, parameters, is_forced), sources)


def _numbers(value: Any) -> Any:
    """Write numbers to 13 digits, since a constant such as np.exp(-1) differs in the last bit between processors."""
    if isinstance(value, list | tuple | np.ndarray):
        return [_numbers(item) for item in value]
    if isinstance(value, int | float | complex | np.number):
        return f"{complex(value) + 0:.12e}"
    return value if isinstance(value, str) else None


def _expressions(traced: Traced) -> dict[str, str]:
    """Hash each group of the traced expressions."""
    groups: dict[str, Iterable[Expr]] = {
        "equations": traced.definition,
        "backward": traced.backward.outputs if traced.backward else [],
        "u_t": [traced.u_t],
        "power": [traced.power],
        "lax": [entry for space, _ in traced.lax_pairs[:1] for row in space for entry in row],
        "limits": [*traced.domain.values(), *traced.force_limits.values()],
        **{name: [density] for name, density in traced.invariants.items()},
    }
    return {name: _graph_digest(Graph(expressions)) for name, expressions in groups.items()}


def _graph_digest(graph: Graph) -> str:
    place: dict[Node, int] = {node: index for index, node in enumerate(graph.nodes)}
    nodes = [(node.op, _numbers(node.value), [(place[a], shift) for a, shift in node.args]) for node in graph.nodes]
    return digest(nodes, [(place[output.node], output.offset) for output in graph.outputs])


def _samples(scheme: type[Scheme], parameters: Mapping[str, float], is_forced: bool) -> list[Any]:
    """Run the scheme's methods on arrays for one kink on a few sites."""
    lattice = lattice_of(scheme, min(0.3, scheme.max_spacing / 2), parameters)
    x, data = lattice.dx * np.arange(_SITES), Solitons.placed([kink(0.4, 0.7, 1)], lattice.frame)
    force = Force.read({"bias": 0.3, "damping": 0.2})
    forcing = Forcing(force, {}, Domain(_SITES * lattice.dx, 0.0), None) if is_forced else None
    calls = [lambda: lattice.sample_of_methods(data, x, forcing)]
    if hasattr(scheme, "soliton"):
        calls.append(lambda: lattice.soliton(data, x, 0.5))
    return [_sample(call) for call in calls]


def _sample(call: Callable[[], Any]) -> list[float] | None:
    """Return one rounded sum for each field, or None if the method fails on these data or draws random numbers."""
    try:
        first, second = (np.round(call() @ np.arange(1.0, _SITES + 1) / _SITES, 9).ravel() + 0.0 for _ in range(2))
    except InputError:
        return None
    return first.tolist() if np.array_equal(first, second) else None


def _sources(scheme: type[Scheme]) -> Iterator[str]:
    """Yield the user's code on arrays, without comments, since it may act otherwise on other data than the sample."""
    functions = [getattr(scheme, name, None) for name in ("start", "soliton", "mirror_image")]
    for function in functions:  # grows while it is walked
        if inspect.isfunction(function) and is_users_file(function.__code__.co_filename):
            yield from _plain_source(function)
            for name in _names_in(function.__code__):
                used = (getattr(scheme, name, None), function.__globals__.get(name))
                functions += [one for one in used if inspect.isfunction(one) and one not in functions]


def _names_in(code: CodeType) -> list[str]:
    """List the global names and attributes that a function and its inner functions use."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted({*code.co_names, *(name for one in inner for name in _names_in(one))})


def _plain_source(function: Any) -> Iterator[str]:
    """Yield the statements of a function in a standard layout, without its docstring."""
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    for node in ast.walk(ast.parse(source_of(module))) if module else ():
        if isinstance(node, ast.FunctionDef):
            first_line = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            if first_line == function.__code__.co_firstlineno:
                yield from map(ast.unparse, node.body[1:] if ast.get_docstring(node) else node.body)
