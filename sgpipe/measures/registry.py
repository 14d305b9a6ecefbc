"""Finding the measures of this folder and of users' plugins, and reading the options that a study gives them."""

import inspect
import json
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BeforeValidator, ConfigDict, create_model

from sgpipe.measures.definition import Finding, Label, Measure, Table
from sgpipe.runs.spec import RunSpec
from sgpipe.support.blame import blaming, mistake
from sgpipe.support.errors import InputError, Notice, located
from sgpipe.support.plugins import load_module, modules_of, source_of
from sgpipe.support.source import definition_digest, digest
from sgpipe.support.validation import Model, Number, Whole, as_list, choose


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, Real) else value


_FORGIVING = {float: Number, int: Whole, str: Annotated[str, BeforeValidator(_text)]}


class _Options(Model):
    model_config = ConfigDict(arbitrary_types_allowed=True, protected_namespaces=())


def _forgiving(kind: Any) -> Any:
    """Return the type with a study's liberties: a number may be written 1/64, and one value may stand for a list."""
    origin, parts = get_origin(kind), tuple(_forgiving(part) for part in get_args(kind))
    if origin in (Union, UnionType) and len(parts) == 2 and type(None) in parts:
        return parts[0] | parts[1]
    if origin in (list, tuple) or kind in (list, tuple):
        return Annotated[origin[parts] if origin else kind, BeforeValidator(as_list)]
    return _FORGIVING.get(kind, kind) if isinstance(kind, type) else kind


def _type_of(default: Any) -> Any:
    """Infer the type of an option that has no annotation from its default."""
    if isinstance(default, list | tuple):
        numeric = default and all(_type_of(item) in (int, float) for item in default)
        item = float if numeric else Any
        return list[item] if isinstance(default, list) else tuple[item, ...]  # type: ignore[valid-type]
    kinds = ((bool, bool), (Integral, int), (Real, float), (str, str))
    return next((kind for base, kind in kinds if isinstance(default, base)), Any)


@cache
def options_model(measure: Measure) -> type[Model]:
    """Make a pydantic model of a measure's keywords, so that its options are checked like any key of a study."""
    function, code = measure.function, inspect.unwrap(measure.function).__code__
    parameters = list(inspect.signature(function).parameters.values())
    given, keywords = parameters[: len(measure.takes)], parameters[len(measure.takes) :]
    if len(given) < len(measure.takes) or any(p.kind > p.POSITIONAL_OR_KEYWORD for p in given):
        problem = f"a measure takes the run first, as in `def {measure.name}(run):`"
        raise mistake(code.co_filename, code.co_firstlineno, problem)
    fields: dict[str, Any] = {}
    for keyword in keywords:
        if keyword.kind not in (keyword.POSITIONAL_OR_KEYWORD, keyword.KEYWORD_ONLY) or keyword.name[0] == "_":
            problem = f"`{keyword}` cannot be an option; give each one a plain name, as in `after=0.0`"
            raise mistake(code.co_filename, code.co_firstlineno, problem)
        kind = _type_of(keyword.default) if keyword.annotation is keyword.empty else keyword.annotation
        if isinstance(kind, str):  # only the options' annotations, since that of `run` may name what is not imported
            kind = eval(kind, inspect.unwrap(function).__globals__)
        is_required = keyword.default is keyword.empty
        fields[keyword.name] = (_forgiving(kind), ... if is_required else keyword.default)
    with warnings.catch_warnings(action="ignore"):  # an option may be called `copy` or `json`, like a model's methods
        model = create_model(measure.name, __base__=_Options, __doc__=measure.doc, **fields)
    model.model_rebuild()
    return model


def _as_written(options: Model) -> dict[str, Any]:
    """Return the options as a study would hold them, without any default that none can spell, such as infinity."""
    result = {name: options.model_dump(mode="json", include={name})[name] for name in options.model_fields_set}
    for name in type(options).model_fields:
        try:
            value = json.loads(json.dumps(getattr(options, name), allow_nan=False))
            if value is not None and dict(type(options).read({name: value} | result)) == dict(options):
                result.setdefault(name, value)
        except (TypeError, ValueError):
            continue
    return {name: result[name] for name in type(options).model_fields if name in result}


@dataclass(frozen=True)
class SelectedMeasure:
    """A measure with the options that a study gives it."""

    measure: Measure
    values: Model
    plugin: Path | None = None

    @cached_property
    def options(self) -> dict[str, Any]:
        """All options as plain data, defaults included."""
        return _as_written(self.values)

    @property
    def tables(self) -> list[str]:
        """The names of its tables that are known before it runs. A user's measure may add one of its own name."""
        return ["measures", *self.measure.tables, "measure_notes"]

    @cached_property
    def digest(self) -> str:
        """A hash of the options and of a user's code. When it changes, the runs are measured again."""
        function = self.measure.function
        if not self.plugin:
            # sgpipe's own source is watched as a whole. Defaults stay out, so that a new option solves nothing again.
            return digest(self.measure.name, self.values.model_dump(mode="json", exclude_defaults=True))
        module = sys.modules[function.__module__]
        # One that a call made, rather than a `def` at the top of its file, may depend on any line there.
        is_plain = getattr(module, function.__qualname__, None) is self.measure and not function.__closure__
        more = "" if is_plain else source_of(load_module(self.plugin))
        return digest(self.measure.name, definition_digest(function), more, self.options)

    def declines(self, spec: RunSpec) -> Notice | None:
        """Return why a built-in measure skips this run, if the run has a force or ends that it does not consider."""
        if self.plugin:
            return None
        if spec.problem.force.acts and "force" not in self.measure.considers:
            return Notice("under-force", "it holds only without a force, so it gives no value under one", True)
        if not spec.problem.domain.is_ring and "ends" not in self.measure.considers:
            return Notice("with-ends", "it holds only on a ring, so it gives no value on a segment", True)
        if spec.problem.ends_move and "driven ends" not in self.measure.considers:
            return Notice(
                "driven-ends", "an end that depends on t may send in kinks and waves, so it gives no value", True
            )
        return None

    @property
    def depends_on_force(self) -> bool:
        """Whether a measure of lattices has an outcome of its own for each force."""
        return "problem" in self.measure.takes

    def check(self, specs: list[Any]) -> None:
        """Raise InputError if the measure cannot apply to a study of these runs."""
        if self.measure.check:
            with located("analyses", self.measure.name):
                self.measure.check(specs, dict(self.values))

    def notices(self, specs: list[Any]) -> list[Notice]:
        return list(self.measure.notices(specs, dict(self.values))) if self.measure.notices else []

    def findings(self, tables: Mapping[str, Any], label: Label) -> list[Finding]:
        return list(self.measure.findings(tables, label, dict(self.values))) if self.measure.findings else []


def _measures_in(module: ModuleType) -> dict[str, Measure]:
    return {value.name: value for value in vars(module).values() if isinstance(value, Measure)}


@cache
def _built_in() -> dict[str, Measure]:
    return {name: found for module in modules_of("sgpipe.measures") for name, found in _measures_in(module).items()}


def built_in() -> dict[str, type[Model]]:
    """Return the model of each built-in measure's options. It has the measure's docstring."""
    return {name: options_model(found) for name, found in _built_in().items()}


def built_in_tables() -> dict[str, Table]:
    """Return the tables that the built-in measures declare, by name."""
    return {name: table for found in _built_in().values() for name, table in found.tables.items()}


def _available(plugins: Iterable[Path]) -> dict[str, tuple[Measure, Path | None]]:
    """Return each measure by name, with its plugin or None.

    A user's measure wins over a built-in one, so that no later release takes its name.
    """
    own: dict[str, tuple[Measure, Path | None]] = {}
    for path in plugins:
        for name, found in _measures_in(load_module(path)).items():
            if found is _built_in().get(name):  # the plugin merely imports it
                continue
            first_found, _ = own.setdefault(name, (found, path))
            if first_found is not found:
                raise InputError(f"both {own[name][1]} and {path} define the measure {name}; rename one")
    return {name: (found, None) for name, found in _built_in().items()} | own


def read_analyses(value: Any, plugins: Iterable[Path] = ()) -> dict[str, SelectedMeasure]:
    """Read the key `analyses`. `dispersion`, `[dispersion]` and `{dispersion: }` all mean `{dispersion: {}}`."""
    available, chosen = _available(plugins), {}
    for item in as_list(value or []):
        with_options = item.items() if isinstance(item, Mapping) else [(item, None)]
        for typed, options in with_options:
            with located(str(typed)):
                name = typed if str(typed) in available else choose("analysis", typed, available)
            found, plugin = available[name]
            with blaming(found.function.__code__.co_filename):
                model = options_model(found)
            with located(name):
                chosen[name] = SelectedMeasure(found, model.read(options or {}), plugin)
    return chosen
