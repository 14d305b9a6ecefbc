"""The findings on what went wrong, what was left out, and what the runs gave notice of."""

from collections.abc import Iterator

import pandas as pd

from sgpipe.measures.definition import Finding
from sgpipe.report.findings.phrases import has, lines, names, varied
from sgpipe.report.reported_study import ReportedStudy
from sgpipe.report.sheets.plots import sheets_and_mistakes
from sgpipe.support.errors import unknown
from sgpipe.support.text import count

_QUOTED = 200  # characters
_NO_REFERENCE = ("noise", "later-leg", "added-by-search")  # such runs have none by their nature


def _of_rows(study: ReportedStudy, text: str, rows: pd.DataFrame, column: str, urgent: bool) -> Finding:
    """Return a finding on these rows. If all say the same in `column`, that goes into the sentence itself."""
    if rows[column].nunique() > 1 or len(said := "; ".join(rows[column].iloc[0].splitlines())) > _QUOTED:
        return Finding(f"{text}.", lines(study, rows, f"{{{column}}}"), urgent)
    return Finding(f"{text}: {said.rstrip('.')}.", lines(study, rows, ""), urgent)


def faults(study: ReportedStudy) -> Iterator[Finding]:
    """Yield the failed checks of schemes, and the failed runs."""
    errors, checks = study.tables["errors"], study.tables["verification"]
    if len(wrong := checks[checks["status"] == "failed"]):
        schemes = names(map(study.label, wrong["scheme"]))
        text = f"{count(len(wrong), 'check')} of the schemes failed; do not trust the results of {schemes}."
        yield Finding(text, lines(study, wrong, "{check}"), True)
    if len(failed := errors[errors["status"] == "failed"]):
        details = lines(study, varied(failed, "failure_code"), "at t = {failure_time:.4g}, {failure_cause}")
        yield Finding(f"{len(failed):,} of {count(len(errors), 'run')} failed.", details, True)


def plots(study: ReportedStudy) -> Iterator[Finding]:
    """Yield why a plot of the user's is missing."""
    for mistake in sheets_and_mistakes(study)[1]:
        yield Finding(f"A plot was not drawn. {str(mistake).rstrip('.')}.", (), True)


def references(study: ReportedStudy) -> Iterator[Finding]:
    """Yield the runs whose error is missing or in doubt."""
    errors = study.tables["errors"]
    unasked = ["", "not-asked", *(() if study.plan.uses_reference else _NO_REFERENCE)]
    noted = errors[(errors["status"] == "ok") & ~errors["note_code"].isin(unasked)]
    if len(empty := noted[noted["error_max"].isna()]):
        text = f"{len(empty):,} of {count(len(errors), 'run')} {has(len(empty))} no true reference, and so no value"
        is_expected = empty["note_code"].isin(_NO_REFERENCE).all()
        yield _of_rows(study, f"{text} for the error", varied(empty, "note_code"), "note", not is_expected)
    if len(doubtful := noted[noted["error_max"].notna()]):
        text = f"The error of {len(doubtful):,} of {count(len(errors), 'run')} is in doubt"
        yield _of_rows(study, text, varied(doubtful, "note_code"), "note", True)


def measure_notes(study: ReportedStudy) -> Iterator[Finding]:
    """Yield each measure's notes, and the errors that it raised."""
    if "measure_notes" not in study.tables:
        return
    notes = study.tables["measure_notes"]
    notes = notes.assign(raised=notes["note_code"] == "raised", urgent=notes["needs_attention"].fillna(0).astype(bool))
    for _, rows in notes.groupby(["measure", "raised", "urgent"], sort=False):
        first, runs = rows.iloc[0], count(len(rows.drop_duplicates(["scheme", "spacing", "run"])), "run")
        who = "`find`" if first["measure"] == "find" and study.searches else f"The measure {first['measure']}"
        if who == "`find`":
            runs = count(len(rows), "line")
        text = f"{who} {'raised an error in' if first['raised'] else 'has a note on'} {runs}"
        if first["raised"] and (rows["note"].nunique() > 1 or len(first["note"]) > _QUOTED):
            text += f", first: {' '.join(first['note'].split())[:_QUOTED]}"
        yield _of_rows(study, text, varied(rows, "note_code"), "note", bool(first["urgent"] or first["raised"]))


def _is_only_coarse(study: ReportedStudy) -> "pd.Series[bool]":
    """Tell which runs are lost only by being too coarse: two finer ones are sound, and their order is confirmed."""
    errors, orders = study.tables["errors"], study.tables["orders"]
    keys = ["scheme", "case", *study.plan.swept]
    confirmed = orders.loc[(orders["verdict"] == "ok") & (orders["axis"] != "step"), keys]
    is_confirmed = pd.MultiIndex.from_frame(errors[keys]).isin(pd.MultiIndex.from_frame(confirmed))
    rank = errors.groupby(keys, dropna=False)["spacing"].rank()
    # A measure's findings would rest on the lost run too.
    is_measured = errors["case"].map(lambda case: bool(study.plan.measures_of_runs(case)))
    return (errors["notice_codes"] == "lost") & is_confirmed & (rank > 2) & ~is_measured


def coarse_runs(study: ReportedStudy) -> Iterator[Finding]:
    """Yield the warning on lost runs that cast no doubt on the answers, which come from finer runs."""
    errors = study.tables["errors"]
    if len(coarse := errors[_is_only_coarse(study)]):
        text = f"{len(coarse):,} of {count(len(errors), 'run')} came with a warning, though finer ones converge"
        yield _of_rows(study, text, coarse, "notices", True)


def notices(study: ReportedStudy) -> Iterator[Finding]:
    """Yield the notices of the study and of its runs, and the pairings that were skipped."""
    errors, skipped = study.tables["errors"], study.tables["skipped"]
    told = set(study.tables["measure_notes"]["note"]) if "measure_notes" in study.tables else set()
    has_notice = (errors["notices"] != "") & ~_is_only_coarse(study)
    # By now the tables show whether a measure gives the column of a search.
    of_the_plan = [one for one in study.plan.notices if one.text not in told and one.code != "where-undeclared"]
    for urgent in (True, False):
        if own := [one.text for one in of_the_plan if one.needs_attention == urgent]:
            text = f"{own[0].rstrip('.')}." if len(own) == 1 else f"The study came with {len(own):,} notices."
            yield Finding(text, own if len(own) > 1 else (), urgent)
        noted = errors[has_notice & (errors["needs_attention"].fillna(0).astype(bool) == urgent)]
        if len(noted):
            text = f"{len(noted):,} of {count(len(errors), 'run')} came with a {'warning' if urgent else 'notice'}"
            yield _of_rows(study, text, varied(noted, "notice_codes"), "notices", urgent)
    if len(skipped):
        yield Finding(f"{count(len(skipped), 'pairing')} had to be skipped.", lines(study, skipped, "{reason}"))


def lettering(study: ReportedStudy, missing: str) -> Iterator[Finding]:
    """Yield the characters that no font has, and the labels that name nothing."""
    if missing:
        text = f"No installed font has the characters {''.join(sorted(set(missing)))[:30]}, so figures show boxes"
        yield Finding(f"{text}; install one, such as Noto, or set other `labels` under `figures`.", (), True)
    plan, tables = study.plan, study.tables
    columns = [column for layout in tables.layouts.values() for column in layout.kinds]
    known = [*plan.schemes, *plan.shapes, *columns, *(key.partition(".")[2] for key in plan.swept)]
    known += [*(["threshold"] if plan.searches else []), *(search.where for search in plan.searches)]
    for name in study.settings.labels.keys() - known - {skip.scheme for skip in plan.skipped}:
        yield Finding(f"A label under `figures` is not used: {unknown('name', name, known).partition(' Choose')[0]}")
