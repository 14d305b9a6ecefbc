"""What the figures, the findings and the page are made from, read once."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.analysis.tables import Tables
from sgpipe.report.drawing.scales import shortened
from sgpipe.report.drawing.style import Styles, scheme_style
from sgpipe.schemes import registry
from sgpipe.study.plan import Run, plan_file

GRID = "asked_spacing"  # the actual one changes a little with the length
SEED = "force.seed"
STEPS = ("time.step", "time.courant")
_NAMES = {"spacing": "Δ", GRID: "Δ"}


def _ensembles(runs: list[Run]) -> dict[str, str]:
    """For the file of each run, that of the first run which differs from it in nothing but the seed."""
    firsts: dict[Any, str] = {}
    found = {}
    for run in runs:
        others = frozenset((key, value) for key, value in run.columns.items() if key != SEED)
        alike = (run.case, run.spec.scheme.name, run.spacing, others)
        found[run.file] = firsts.setdefault(alike, run.file) if SEED in run.columns else run.file
    return found


class Material:
    def __init__(self, study: Path) -> None:
        self.plan, self.folder = plan_file(study), study.parent
        self.settings = self.plan.figures
        self.tables = Tables(self.folder)
        self.runs = {run.file: run for run in self.plan.runs}
        self.ensembles = _ensembles(self.plan.runs)
        self._axes: dict[str, dict[str, None]] = {}
        for run in self.plan.runs:
            axes = self._axes.setdefault(run.case, {})
            axes.update(dict.fromkeys(run.axes))
            if self.ensembles[run.file] != run.file:  # also where `rows` set the seeds
                axes[SEED] = None

    @cached_property
    def styles(self) -> Styles:
        integrable = {name: registry.is_integrable(scheme) for name, scheme in self.plan.schemes.items()}
        names = sorted(integrable, key=lambda name: (not integrable[name], name))
        return {name: scheme_style(name, integrable[name], self.settings.labels) for name in names}

    def rows(self, name: str) -> pd.DataFrame:
        """A table, with the sweep's dimensions that only the plan knows."""
        table = self.tables[name]
        if "run" not in table:
            return table.assign(**{GRID: table["spacing"]})
        return table.join(self._places[[column for column in self._places if column not in table]], on="run")

    @cached_property
    def _places(self) -> pd.DataFrame:
        # The rows of an ensemble count as its first, so that its seeds are a dimension as those of a list are.
        rows = [self.runs[first].axes.get("row") for first in self.ensembles.values()]
        places = {GRID: [run.spacing for run in self.plan.runs], "row": rows}
        return pd.DataFrame(places, index=list(self.runs), dtype=float).dropna(axis=1, how="all")

    @property
    def merges_rows(self) -> bool:
        """Whether the column `row` differs from the study's own numbering, since some rows form an ensemble."""
        rows = {file: run.axes.get("row") for file, run in self.runs.items()}
        return any(rows[file] != rows[first] for file, first in self.ensembles.items())

    def axes(self, rows: pd.DataFrame) -> list[str]:
        """The columns that these rows are swept over; derived ones are not among them."""
        cases = rows["case"].unique() if "case" in rows else self._axes
        return list(
            dict.fromkeys(key for case in cases for key in self._axes[case] if key in rows and key != "spacing")
        )

    def label(self, name: str, otherwise: str = "") -> str:
        """What the user wants printed for a name. A parameter may go by its bare name."""
        labels, short = self.settings.labels, name.partition(".")[2]
        if name not in self.plan.swept or not short or name.startswith("time."):
            return labels.get(name) or otherwise or _NAMES.get(name, name)
        is_clear = sum(key.rpartition(".")[2] == short for key in self.plan.swept) == 1
        return labels.get(name) or labels.get(short) or otherwise or (short if is_clear else name)

    def setting(self, key: str, value: Any) -> str:
        text = f"{value:.3g}" if key in _NAMES else exact(value)
        return f"{self.label(key)}\xa0=\xa0{shortened(text)}"

    def name(self, row: Mapping[Any, Any]) -> str:
        """Of the run or the series that a row belongs to."""
        axes = self._axes.get(row.get("case", ""), {})
        keys = [key for key in self.plan.swept if key in axes or "row" in axes or not axes]
        values = ", ".join(self.setting(key, row[key]) for key in (*keys, "spacing") if exact(row.get(key)))
        subject = " on ".join(self.label(row[key]) for key in ("scheme", "case") if key in row)
        return f"{subject} ({values})".replace("\xa0", " ") if values else subject
