"""Which figures a study gets, and drawing them to files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

from sgpipe.analysis.parallel import dask_map
from sgpipe.analysis.tables import csv_text
from sgpipe.report import captions, manifest
from sgpipe.report.drawing.layout import drawn, encoded, pixels_of, preview
from sgpipe.report.drawing.sheet import Sheet, pages
from sgpipe.report.drawing.style import fonts_for
from sgpipe.report.findings.accuracy import refines
from sgpipe.report.reported_study import ReportedStudy
from sgpipe.report.sheets import measures, plots, refinement, runs, thresholds
from sgpipe.study import outputs
from sgpipe.study.models import FORMATS, FigureSettings
from sgpipe.support import files


class DrawnFigure(NamedTuple):
    """A figure that has been written, as the page needs to know it."""

    name: str
    caption: str
    files: list[str]
    preview: bytes
    missing: str  # characters that no font has


def sheets(study: ReportedStudy) -> list[Sheet]:
    """Return the study's figures, the main one first.

    That is the user's own plot, or what `find` found, or convergence for a refinement, or else what is measured.
    """
    asked = [*plots.sheets_and_mistakes(study)[0], *thresholds.sheets(study)]
    measured, errors = list(measures.sheets(study)), list(refinement.errors(study))
    measured.sort(key=lambda sheet: not sheet.varies)
    stepped = list(refinement.time_errors(study))
    drifts = list(runs.energy_drift(study))
    scans_a_number = any(not panel.scales[1].words for sheet in errors for panel in sheet.panels)
    if refines(study):
        first = [*errors, *stepped, *measured, *drifts]
    else:
        first = [*measured, *stepped, *([*errors, *drifts] if scans_a_number else [*drifts, *errors])]
    rest = [*refinement.baseline(study), *refinement.work_precision(study), *runs.space_time(study)]
    return [_with_caveat(page) for sheet in (*asked, *first, *rest) for page in pages(sheet, study.settings)]


def _with_caveat(sheet: Sheet) -> Sheet:
    if any(panel.omits_values for panel in sheet.panels):
        return replace(sheet, caption=f"{sheet.caption} {captions.UNDRAWN}")
    return sheet


def _named(every: list[Sheet], foreign: set[str]) -> Iterator[Sheet]:
    """Give each sheet a file name that neither another sheet nor a file of the user's has."""
    taken = {name.casefold() for name in foreign}
    for sheet in every:
        stem = re.sub(r"[^\w-]+", "-", sheet.name).strip("-")[:60] or "figure"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        name = next(n for n in names if not taken & {f"{n.casefold()}.{suffix}" for suffix in (*FORMATS, "csv")})
        taken.add(f"{name.casefold()}.csv")
        yield replace(sheet, name=name)


def _draw(settings: FigureSettings, keys: list[str], sheet: Sheet) -> tuple[DrawnFigure, dict[str, bytes]]:
    """Draw one sheet, and return it with the content of each of its files."""
    with drawn(sheet, settings) as figure:
        image = pixels_of(figure)
        contents = {f"{sheet.name}.{form}": encoded(figure, form, image) for form in settings.formats}
    contents[f"{sheet.name}.csv"] = csv_text(sheet.table(keys)).encode()
    return DrawnFigure(
        sheet.name, sheet.caption, list(contents), preview(image), fonts_for(sheet.texts()).missing
    ), contents


def draw_figures(study: ReportedStudy, chosen: list[Sheet], workers: int) -> list[DrawnFigure]:
    """Draw the sheets into figures/, and remove the figures of ours that the study no longer has."""
    folder, target = study.folder, study.folder / outputs.FIGURES
    target.mkdir(exist_ok=True)
    before, ours = manifest.read(folder), {path.name for path in manifest.promised(folder)}
    # Without a manifest, what has the name of a figure is taken for that figure.
    chosen = list(_named(chosen, set() if before is None else {path.name for path in target.iterdir()} - ours))
    keys = ["scheme", "frame", "case", *study.plan.swept, "row", "spacing"]
    if study.merges_rows:
        keys.remove("row")
    with dask_map(workers) as parallel_map:
        results = parallel_map(partial(_draw, study.settings, keys), chosen)
    contents = {name: content for _, own in results for name, content in own.items()}
    after = {figure.name: figure.files for figure, _ in results}
    for name in ours - contents.keys():
        if (target / name).is_file():
            files.remove(target / name)
    manifest.write(folder, after)  # before the files, so that a kill leaves none of ours unlisted
    for name, content in contents.items():
        files.remove_leftovers(target / name)
        with files.atomic(target / name) as temporary:
            temporary.write_bytes(content)
    return [figure for figure, _ in results]
