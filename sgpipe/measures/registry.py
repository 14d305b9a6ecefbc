"""Finding measures: the files of this folder, and users' plugins."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from sgpipe.measures.definition import Finding, Label, Measure, Table
from sgpipe.measures.options import options_model, written
from sgpipe.runs.spec import RunSpec
from sgpipe.support.blame import blaming
from sgpipe.support.errors import InputError, located
from sgpipe.support.notices import Notice
from sgpipe.support.plugins import load_module, modules_of, source_of
from sgpipe.support.source import definition_digest, digest
from sgpipe.support.validation import Model, as_list, choose


@dataclass(frozen=True)
class SelectedMeasure:
    """A measure with the options that a study gives it."""

    measure: Measure
    values: Model
    plugin: Path | None = None

    @cached_property
    def options(self) -> dict[str, Any]:
        return written(self.values)

    @property
    def tables(self) -> list[str]:
        """Those that are known before it runs. A user's measure may add one of its own name."""
        return ["measures", *self.measure.tables, "measure_notes"]

    @cached_property
    def digest(self) -> str:
        function = self.measure.function
        if not self.plugin:  # sgpipe's own source is watched as a whole
            return digest(self.measure.name, self.options)
        module = sys.modules[function.__module__]
        # One that a call made, rather than a `def` at the top of its file, may depend on any line there.
        is_plain = getattr(module, function.__qualname__, None) is self.measure and not function.__closure__
        more = "" if is_plain else source_of(load_module(self.plugin))
        return digest(definition_digest(function), more, self.options)

    def declines(self, spec: RunSpec) -> Notice | None:
        """Why a built-in measure gives no value for this run, if the run has something that it does not consider."""
        if self.plugin:
            return None
        if spec.problem.force.acts and "force" not in self.measure.considers:
            return Notice("under-force", "it holds only without a force, so it gives no value under one", True)
        if not spec.problem.domain.is_ring and "ends" not in self.measure.considers:
            return Notice("with-ends", "it holds only on a ring, so it gives no value on a segment", True)
        return None

    def check(self, specs: list[Any]) -> None:
        if self.measure.check:
            with located("analyses", self.measure.name):
                self.measure.check(specs, dict(self.values))

    def notices(self, specs: list[Any]) -> list[Notice]:
        return list(self.measure.notices(specs, dict(self.values))) if self.measure.notices else []

    def findings(self, tables: Mapping[str, Any], label: Label) -> list[Finding]:
        return list(self.measure.findings(tables, label, dict(self.values))) if self.measure.findings else []


def _held_by(module: ModuleType) -> dict[str, Measure]:
    return {value.name: value for value in vars(module).values() if isinstance(value, Measure)}


@cache
def _built_in() -> dict[str, Measure]:
    return {name: found for module in modules_of("sgpipe.measures") for name, found in _held_by(module).items()}


def built_in() -> dict[str, type[Model]]:
    """The model of each measure's options, which has the measure's docstring."""
    return {name: options_model(found) for name, found in _built_in().items()}


def built_in_tables() -> dict[str, Table]:
    return {name: table for found in _built_in().values() for name, table in found.tables.items()}


def _available(plugins: Iterable[Path]) -> dict[str, tuple[Measure, Path | None]]:
    """A user's measure wins over a built-in one, so that no later release takes its name."""
    own: dict[str, tuple[Measure, Path | None]] = {}
    for path in plugins:
        for name, found in _held_by(load_module(path)).items():
            if found is not _built_in().get(name) and own.setdefault(name, (found, path))[0] is not found:
                raise InputError(f"both {own[name][1]} and {path} define the measure {name}; rename one")
    return {name: (found, None) for name, found in _built_in().items()} | own


def read_analyses(value: Any, plugins: Iterable[Path] = ()) -> dict[str, SelectedMeasure]:
    """`dispersion`, `[dispersion]` and `{dispersion: }` all mean `{dispersion: {}}`."""
    available, chosen = _available(plugins), {}
    for item in as_list(value or []):
        for typed, options in item.items() if isinstance(item, Mapping) else [(item, None)]:
            with located(str(typed)):
                name = typed if str(typed) in available else choose("analysis", typed, available)
            found, plugin = available[name]
            with blaming(found.function.__code__.co_filename):
                model = options_model(found)
            with located(name):
                chosen[name] = SelectedMeasure(found, model.read(options or {}), plugin)
    return chosen
