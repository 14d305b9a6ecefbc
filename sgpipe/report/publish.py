"""Making the report: the figures, the summary for the terminal, and report.html, which is one small file."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2

from sgpipe.analysis.display import as_text, heading
from sgpipe.report import captions, manifest
from sgpipe.report.figures import DrawnFigure, draw_figures, sheets
from sgpipe.report.findings import gather
from sgpipe.report.findings.gather import Findings, terminal_summary
from sgpipe.report.reported_study import ReportedStudy
from sgpipe.report.selection import spread
from sgpipe.runs.run_file import versions
from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.text import count

_ROWS = 300
_CELL_CHARACTERS = 300
_STUDY_CHARACTERS = 50_000
_IMAGE_BYTES = 2_400_000  # grows by a third when encoded
_DOUBTFUL = ["unexpected", "unreliable", "failed"]


def _table(study: ReportedStudy, name: str, caption: str) -> dict[str, Any]:
    """Return a table as the page's template takes it, cut down to an even selection of its rows."""
    table, layout, labels = study.tables[name], study.tables.layouts[name], study.settings.labels
    if name == "verification":
        table = table[table["status"] != "not-applicable"]
    total = len(table)
    if total > _ROWS:  # what needs attention must not be cut off
        troubled = table.get("verdict", table.get("status", table["scheme"])).isin(_DOUBTFUL).to_numpy()
        first = table.index[troubled][:_ROWS]
        table = table.loc[[*first, *spread(table.index[~troubled], _ROWS - len(first))]]
    text = as_text(table, layout, labels)
    return {
        "name": name,
        "caption": caption,
        "columns": [(heading(column, layout, labels), layout.kinds[column] in ("word", "truth")) for column in text],
        "rows": [[cell[:_CELL_CHARACTERS] for cell in row] for row in text.to_numpy().tolist()],
        "total": total,
    }


def _figures(figures: list[DrawnFigure]) -> list[dict[str, Any]]:
    """Return the figures as the template takes them. Those beyond the page's size are only linked."""
    shown, room = [], _IMAGE_BYTES
    for figure in figures:
        room -= len(figure.preview)
        size = [int.from_bytes(figure.preview[at : at + 4]) * 5 // 8 for at in (16, 20)]  # from the PNG header
        data = base64.b64encode(figure.preview).decode() if room > 0 else None
        shown.append({**figure._asdict(), "data": data, "width": size[0], "height": size[1]})
    return shown


def page(study: ReportedStudy, findings: Findings, figures: list[DrawnFigure]) -> str:
    """Return the text of report.html."""
    own = {name: layout.caption for name, layout in study.tables.layouts.items() if layout.measure}
    described = {name: caption for name, caption in (own | captions.TABLES).items() if caption}
    tables = [_table(study, name, text) for name, text in described.items() if len(study.tables.get(name, ()))]
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    plan = study.plan
    return environment.get_template("page.html").render(
        plan=plan,
        count=count,
        cases=len(plan.shapes),
        label=study.label,
        study=plan.text if len(plan.text) <= _STUDY_CHARACTERS else f"{plan.text[:_STUDY_CHARACTERS]}\n…",
        findings=findings,
        tables=tables,
        doubtful=_DOUBTFUL,
        figures=_figures(figures),
        versions=versions(),
    )


def _write_previews(folder: Path, figures: list[DrawnFigure]) -> None:
    """Write a small picture and a caption of each figure, for Snakemake's own report."""
    files.remove_leftovers(folder)
    with files.atomic(folder) as temporary:
        temporary.mkdir()
        for figure in figures:
            (temporary / f"{figure.name}.png").write_bytes(figure.preview)
            (temporary / f"{figure.name}.rst").write_text(re.sub(r"([^\w\s]|_)", r"\\\1", figure.caption), "utf-8")


def publish(resolved_study: Path, workers: int) -> None:
    """Make the report of the results folder that holds this resolved study."""
    study = ReportedStudy(resolved_study.parent)
    folder, figures = study.folder, draw_figures(study, sheets(study), workers)
    findings = gather.findings(study, "".join(figure.missing for figure in figures))
    _write_previews(folder / manifest.PREVIEWS, figures)
    files.write_text(folder / outputs.TERMINAL_SUMMARY, terminal_summary(findings))
    files.write_text(folder / outputs.REPORT, page(study, findings, figures))
