"""The keys of a study file. With those of Setting, the cases and `time`, they make the schema and its page."""

import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from sgpipe.study.sweeps import values_of
from sgpipe.support.errors import InputError, located, unknown
from sgpipe.support.validation import Model, Positive, as_list, choose, describe, number, one_of

FORMATS = ("pdf", "png", "svg")
_PER_INCH = {"cm": 2.54, "mm": 25.4, "in": 1.0, "pt": 72.27}  # TeX's point, as \the\columnwidth prints it
_INCHES = (1.5, 24)
_NARROWEST = 20  # in font sizes: one panel with its labels


def safe_name(name: Any) -> str:
    """Return the name of a study, a case or a plot, or raise InputError if it is unfit for a file or a command."""
    text = str(name)
    # The vowel signs and accents of many scripts are no letters to `\w`.
    marks = {c for c in text[1:] if unicodedata.category(c) in ("Mn", "Mc") or c in "\u200c\u200d"}
    text = unicodedata.normalize("NFC", text) if marks else text
    if not re.fullmatch(r"\w([\w .+=-]{0,58}[\w+])?", "".join("a" if c in marks else c for c in text)):
        raise InputError(
            f"{text[:80]!r} cannot be a name, since it becomes a folder or a file; use up to 60 letters, digits, "
            "spaces and _ - . + =, and start and end with a letter or digit"
        )
    try:
        os.fsencode(text)
    except UnicodeError:
        raise InputError(f"this locale has no folder names like {text!a}; set PYTHONUTF8=1") from None
    return text


def _mapping(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise InputError(f"expected keys with values, but found {describe(value)}")
    return {str(key): entry for key, entry in value.items()}


def _inches(width: Any) -> float:
    found = re.fullmatch(r"(.*?)\s*(cm|mm|in|pt)", str(width).strip().lower())
    if not found or not found[1]:
        raise InputError(f"found {describe(width)}, but a width needs a unit (cm, mm, in or pt), as in 8.6cm")
    return number(found[1]) / _PER_INCH[found[2]]


def _width(value: Any) -> str:
    if not _INCHES[0] <= _inches(value) <= _INCHES[1]:
        raise InputError(f"found {value}, but a figure is {_INCHES[0] * 2.54:.1f} to {_INCHES[1] * 2.54:.0f} cm wide")
    return str(value).strip()


def _points(value: Any) -> float:
    return number(value.strip().removesuffix("pt") if isinstance(value, str) else value)


def _formats(value: Any) -> list[str]:
    names = value.split(",") if isinstance(value, str) else as_list(value)
    return list(dict.fromkeys(choose("format", str(name).strip().lstrip("."), FORMATS) for name in names))


def _labels(value: Any) -> dict[str, str]:
    if not isinstance(value or {}, Mapping):
        raise InputError(f"expected names with their labels, as in {{hirota: Eq. (3)}}, but found {describe(value)}")
    for name, label in (value or {}).items():
        if not isinstance(label, str | int | float) or not 0 < len(str(label).strip()) <= 80:
            raise InputError(f"found {describe(label)}, but a label is text of 1 to 80 characters", (str(name),))
    return {str(name): " ".join(str(label).split()) for name, label in (value or {}).items()}


_FORMATS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"enum": list(FORMATS)}}]}


def _log_axes(value: Any) -> str:
    """Read which axes are logarithmic, from one word or from a list of axes."""
    if isinstance(value, list | tuple):
        value = "".join(sorted({choose("axis", axis, ("x", "y")) for axis in value}))
    if str(value).lower() in ("xy", "true"):
        return "both"
    return choose("axis", _nothing_or(value) or "none", ("x", "y", "both", "none"))


def _column(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected one name, but found {describe(value)}")
    return value.strip()


_Name = Annotated[str, BeforeValidator(_column)]


class Plot(Model):
    """One more figure, of two columns of a table. Its name under `plots` is the name of its files."""

    x: _Name = Field(description="The column along the horizontal axis.")
    y: _Name = Field(description="The column along the vertical axis.")
    colour: _Name | None = Field(None, description="A column, each of whose values gets a colour.")
    panels: _Name | None = Field(None, description="A column, each of whose values gets a panel.")
    table: Annotated[str, BeforeValidator(lambda value: _column(value).removesuffix(".csv"))] = Field(
        "measures", description="The table that holds the columns."
    )
    case: _Name | None = Field(None, description="Draw the rows of this case alone.")
    log: Annotated[Literal["none", "x", "y", "both"], BeforeValidator(_log_axes), WithJsonSchema({})] = Field(
        "none", description="The logarithmic axes: `x`, `y` or `both`."
    )


def _plots(value: Any) -> dict[str, Plot]:
    plots: dict[str, Plot] = {}
    for typed, plot in _mapping(value or {}).items():
        with located(typed):
            name = safe_name(typed)
            if name.casefold() in map(str.casefold, plots):
                raise InputError("two plots differ only in letter case, which some disks cannot tell apart")
            if typed in Plot.model_fields and not isinstance(plot, Mapping):
                raise InputError("each plot needs a name, as in `plots: {iv: {x: voltage, y: force.bias}}`")
            plots[name] = Plot.read(plot)
    return plots


class FigureSettings(Model):
    """How the figures are drawn. A change redraws them, and solves nothing."""

    width: Annotated[str, BeforeValidator(_width)] = Field(
        default="7in", description="The exact width of every figure, in `cm`, `mm`, `in` or TeX's `pt`."
    )
    font_size: Annotated[float, BeforeValidator(_points)] = Field(
        default=8, ge=4, le=36, description="The size of all their text, in points."
    )
    formats: Annotated[list[str], BeforeValidator(_formats), WithJsonSchema(_FORMATS)] = Field(
        default=["pdf", "png"], min_length=1, description="Any of `pdf`, `png` and `svg`. By default the first two."
    )
    labels: Annotated[dict[str, str], BeforeValidator(_labels)] = Field(
        default={}, description="What to print for a scheme, a case, a swept key or a measured column, by its name."
    )
    plots: Annotated[dict[str, Plot], BeforeValidator(_plots)] = Field(
        default={}, description="Your own figures by name, as in `{iv: {x: voltage, y: force.bias}}`."
    )

    @property
    def inches(self) -> float:
        return _inches(self.width)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if (largest := self.inches * 72 / _NARROWEST) < self.font_size:
            problem = f"text of {self.font_size:g} points leaves no room in a figure {self.width} wide"
            raise InputError(f"{problem}; widen it, or take at most {int(largest)} points", ("font_size",))
        return self


def _nothing_or(value: Any) -> Any:
    return None if str(value).lower() in ("none", "false") else value


def _reference(value: Any) -> str:
    return choose("reference", _nothing_or(value) or "none", ("auto", "none"))


def _scheme_list(value: Any) -> list[Any]:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else as_list(value)


Keys = Annotated[dict[str, Any], BeforeValidator(_mapping)]
_SCHEME = {"anyOf": [{"type": "string"}, {"type": "object", "required": ["name"]}]}
SchemeEntry = Annotated[Any, WithJsonSchema(_SCHEME)]
SchemeList = Annotated[list[SchemeEntry], BeforeValidator(_scheme_list), Field(min_length=1)]
Spacings = Annotated[list[Annotated[Any, WithJsonSchema({"type": "number"})]], BeforeValidator(values_of)]
GRID_KEYS = ("spacings", "sites")  # two ways to say the same, of which one replaces the other
_Times = Annotated[
    list[Annotated[Any, WithJsonSchema({"type": "number"})]],
    BeforeValidator(lambda value: [] if value == [] or _nothing_or(value) is None else values_of(value)),
]
_ROWS = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "object"}}]}


def _check_one_kind_of_grid(spacings: list[Any] | None, sites: list[Any] | None) -> None:
    if spacings and sites:
        raise InputError("spacings and sites both choose the grids; keep one", ("sites",))


class Find(Model):
    """A search for the values of a swept key at which a measured result changes."""

    along: str = Field(description="The key. Its sweep is the scan.")
    where: str = Field(
        description="A column of `measures.csv` that holds words, counts or truth values, or any column compared with "
        'a number, as in `"voltage > 0.01"`.'
    )
    within: Positive | None = Field(
        None, description="The widest bracket. By default a hundredth of the scan's smallest step."
    )


class Overrides(Model):
    """What a case may have beside the keys of its kind, of Setting and `time`."""

    schemes: SchemeList | None = Field(None, description="In place of the study's.")
    spacings: Spacings | None = Field(None, description="In place of the study's `spacings` or `sites`.")
    sites: Spacings | None = Field(None, description="Likewise.")
    error_times: _Times = Field([], description="In place of the study's. `none` for none.")
    rows: Annotated[Any, WithJsonSchema(_ROWS)] = Field(
        None, description="Values to sweep together: a CSV file, or a list of mappings."
    )
    analyses: Any = Field(None, description="In place of the study's.")
    find: Find | None = Field(
        None, description="Narrows down where a result changes, as in `{along: a, where: kinks}`."
    )
    continued: str | None = Field(
        None,
        alias="continue",
        description="A swept key, or `row`. Its values run in their order, each from the end of the run before.",
    )

    @model_validator(mode="after")
    def _goes_one_way(self) -> Self:
        _check_one_kind_of_grid(self.spacings, self.sites)
        if self.find and self.continued:
            problem = "a run that `find` adds would have no place among the legs of `continue`"
            raise InputError(f"{problem}; use two cases, or take finer steps near the change", ("find",))
        return self


class Study(Model):
    """What a study may have beside the keys of Setting and `time`."""

    name: Annotated[str, BeforeValidator(safe_name)] | None = Field(
        None,
        description="Results go to `results/<name>/`. By default the file's stem, and `default` for `config.yaml`.",
    )
    schemes: SchemeList = Field(
        description="Names from `sgpipe schemes`, or `all`. `{name: mine, theta: [0, 0.5]}` sets or sweeps parameters."
    )
    baseline: Annotated[SchemeEntry | None, BeforeValidator(_nothing_or)] = Field(
        "izergin-korepin", description="The scheme to compare with. It runs even if not listed. `null` for none."
    )
    reference: Annotated[Literal["auto", "none"], BeforeValidator(_reference)] = Field(
        "auto", description="`none` measures no errors, and solves no reference."
    )
    keep: Annotated[Literal["runs", "measures"], one_of("value", ("runs", "measures"))] = Field(
        "runs", description="`measures` stores no fields, only what the tables need. It needs `reference: none`."
    )
    spacings: Spacings | None = Field(
        None,
        description="N = round(length / spacing); the actual spacing is length / N, and formulas may use it as "
        "`spacing`. Give this or `sites`.",
    )
    sites: Spacings | None = Field(None, description="N itself. A segment has N links, and so N + 1 points.")
    error_times: _Times = Field(
        [],
        description="Times at which `by_time.csv` gives errors and orders. Each must be the time of a snapshot; "
        "without `snapshots`, a run stores the fewest that hold them all.",
    )
    plugins: Annotated[list[str], BeforeValidator(lambda value: as_list(value or []))] = Field(
        [], description="Python files that define schemes or measures. Like all paths, relative to the study file."
    )
    cases: Keys = Field(min_length=1, description="Initial data by name, each with a `kind`.")
    analyses: Any = Field(None, description="What to measure: a list of names, or names with their options.")
    figures: Annotated[FigureSettings, BeforeValidator(lambda value: value or {})] = Field(
        FigureSettings(), description="The style of the figures, and your own plots."
    )
    checkpoint: Positive = Field(
        600.0, description="Seconds of wall time between saves of a running solver. It changes no number."
    )

    @model_validator(mode="after")
    def _keeps_what_it_needs(self) -> Self:
        _check_one_kind_of_grid(self.spacings, self.sites)
        if self.keep == "measures" and self.reference != "none":
            raise InputError("errors are measured on stored fields, so this needs `reference: none`", ("keep",))
        return self

    @model_validator(mode="after")
    def _plots_its_own_cases(self) -> Self:
        for name, plot in self.figures.plots.items():
            if plot.case is not None and plot.case not in self.cases:
                raise InputError(unknown("case", plot.case, self.cases), ("figures", "plots", name, "case"))
        return self
