"""The findings, the page, the terminal's summary and the tables for LaTeX."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import analyse, table
from looking import Page, findings_of, sheets_of

from sgpipe.analysis.display import as_text
from sgpipe.analysis.latex import escape, to_latex
from sgpipe.analysis.tables import Layout, Tables, csv_text
from sgpipe.measures.definition import Finding
from sgpipe.report.drawing.layout import drawn
from sgpipe.report.findings.gather import Findings, terminal_summary
from sgpipe.report.publish import publish
from sgpipe.study.models import FigureSettings

pytestmark = pytest.mark.usefixtures("folder")
AWKWARD = "<b>&50% $x_{1}^#\\~.txt"
PAGE = Path("results/study/report.html")


def published(**changes):
    study = analyse(figures={"formats": "png"}, **changes)
    publish(study, workers=1)
    return study


def sentences(findings):
    return " ".join(finding.text for finding in findings)


def compile_tables(paths, size="10pt"):
    """The log of pdfLaTeX."""
    if not shutil.which("pdflatex"):
        pytest.skip("the .tex tables need pdflatex to be compiled")
    inputs = "".join(f"\\input{{{path}}}\n\n" for path in paths)
    start = f"\\documentclass[{size}]{{article}}\\usepackage{{booktabs}}\\begin{{document}}"
    Path("all.tex").write_text(f"{start}\n{inputs}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"], capture_output=True)
    log = Path("all.log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return log


@pytest.mark.slow
def test_users_text_stays_text():
    name = AWKWARD.replace("\\", "")
    np.savetxt(name, np.column_stack([np.arange(-24, 24), 0.1 * np.sin(np.arange(48) * np.pi / 24)]))
    cases = {"ω_1 é 孤立子": {"kind": "formula", "u": ["-sech(x)^2"]}, "007": {"kind": "file", "path": [name]}}
    study = published(cases=cases, spacings=[0.8, 0.6])
    page = Page(PAGE)
    assert name in page.text and "b" not in page.tags and page.tags.count("script") == 1
    assert page.sources and all(source.startswith("data:image/png") for source in page.sources)
    assert table("errors").u[0] == "'-sech(x)^2"  # a spreadsheet would run it otherwise
    errors = Tables(study.parent)["errors"]
    assert (errors.u[0], errors.case[2], errors.path[2]) == ("-sech(x)^2", "007", name)
    assert escape(AWKWARD) == r"$<$b$>$\&50\% \$x\_\{1\}\textasciicircum{}\#\textbackslash{}\textasciitilde{}.txt"
    assert "孤立子" in Path("results/study/tables/errors.tex").read_text(encoding="utf-8")
    assert "Overfull" not in compile_tables(Path("results/study/tables").glob("*.tex"))


@pytest.mark.slow
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_a_wide_and_long_table_fits_a_portrait_page_and_loses_no_number(size):
    random = np.random.default_rng(0)
    keys = {
        "scheme": np.repeat(["tsuchida-two-component", "W" * 64], 45),
        "case": np.repeat(["kink", "путь 孤立子", "M" * 60], 30),
        "u": "4*atan(exp(x))+0.1*sech(x)^2*cos(2*pi*x/L)" * 2,
        "parameters.amplitude": np.arange(90) / 7,
    }
    values = {f"a_measured_number_{i}": -(10 ** random.uniform(-30, 3, 90)) for i in range(9)}
    rows = pd.DataFrame(keys | values)
    kinds = {column: "number" if rows[column].dtype == float else "word" for column in rows}
    layout = Layout(list(keys), list(values), (), kinds, measure="mine")
    code = to_latex(rows, layout, {})
    for text in as_text(rows, layout, {})[list(values)].to_numpy().ravel():
        assert f"${text.partition('e')[0]}" in code
    Path("wide.tex").write_text(code, encoding="utf-8")
    assert "Overfull" not in compile_tables(["wide.tex"], size)


@pytest.mark.parametrize(
    ("values", "shown"),
    [([0.25, 1.5e-5, 0, 30], ["0.25", "0.000015", "0", "30"]), ([0.25, 1.5e-9, 30], ["2.5e-1", "1.5e-9", "3e+1"])],
)
def test_a_column_has_one_style_of_number(values, shown):
    layout = Layout([], ["y"], (), {"y": "number"}, measure="mine")
    assert as_text(pd.DataFrame({"y": values}), layout, {}).y.tolist() == shown


def test_an_early_time_keeps_its_digits():
    study = analyse(spacings=0.8, t_end=0.04, snapshots=41, analyses={"departure": {"threshold": 1e-5}})
    tables = Tables(study.parent)
    shown = as_text(tables["departure"], tables.layouts["departure"], {})["departure_time"][0]
    assert 0 < float(shown) < 0.05 and float(shown) == pytest.approx(table("departure").departure_time[0], rel=1e-3)


@pytest.mark.slow
def test_each_case_is_compared_with_the_baseline_by_name_and_number():
    cases = {name: {"kind": "kink", "velocity": v} for name, v in (("slow", 0.1), ("fast", 0.3))}
    study = analyse(schemes="finite-difference-4", baseline="finite-difference", spacings=0.4, cases=cases)
    ratios = table("baseline").query("scheme == 'finite-difference-4'").worst_error_ratio
    assert [finding.text for finding in findings_of(study).answers[:2]] == [
        f"On {case} at Δ = 0.4, the worst error over that of finite-difference is {value:.2g} for finite-difference-4."
        for case, value in zip(cases, ratios, strict=True)
    ]
    rows = Tables(study.parent)["baseline"]
    rows.loc[(rows.case == "fast") & (rows.scheme == "finite-difference-4"), "worst_error_ratio"] = np.nan
    Path("results/study/tables/baseline.csv").write_text(csv_text(rows), encoding="utf-8")
    assert findings_of(study).answers[1].text.startswith("On fast, no error can be compared")


@pytest.mark.parametrize(("value", "said"), [(1.048, "1.05"), (1.0004, "1.0004"), (0.9996, "0.9996"), (1, "1")])
def test_no_win_or_loss_is_rounded_into_a_tie(value, said):
    study = analyse(schemes="finite-difference-4", baseline="finite-difference", spacings=0.8)
    tables = Tables(study.parent)
    rows = tables["baseline"].assign(worst_error_ratio=value, error_ratio=0.5, cost_ratio=value)
    Path("results/study/tables/baseline.csv").write_text(csv_text(rows), encoding="utf-8")
    expected = f"{said} times the worst error, in {said} times the stepping time"
    assert findings_of(study).answers[0].details == [f"finite-difference-4: {expected}"]
    assert set(as_text(rows, tables.layouts["baseline"], {}).worst_error_ratio) == {said}


SEEDED = """
import json
from sgpipe import measure

@measure
def seeded(run):
    seed = json.loads(run.parameters).get("force", {}).get("seed", 0)
    return {"number": float(seed), "whole": seed, "word": "odd" if seed % 2 else "even"}
"""
WARM = {"damping": 0.1, "temperature": 0.1}
TINY = {"spacings": 0.8, "length": 32, "t_end": 0.5, "time": {"step": 0.25}, "reference": "none", "plugins": "mine.py"}


@pytest.mark.slow
def test_an_ensemble_is_runs_that_differ_in_nothing_but_the_seed():
    def by_rows(*pairs):
        return {"kind": "kink", "force": WARM, "rows": [{"force.seed": s, "velocity": v} for s, v in pairs]}

    Path("mine.py").write_text(SEEDED)
    cases = {
        "listed": {"kind": "kink", "force": WARM | {"seed": [1, 2, 6]}},
        "paired": by_rows((4, 0.1), (10, 0.3), (6, 0.1), (20, 0.3)),
        "unlike": by_rows((7, 0.1), (8, 0.3)),
        "cold": {"kind": "kink"},
    }
    study = published(**TINY, cases=cases, analyses="seeded")
    said = {finding.text: finding.details for group in findings_of(study) for finding in group}
    assert "“number” on listed, as a mean over 3 seeds, is 3 ± 1.5 (3 seeds) in 3 runs." in said
    assert said["“whole” on paired, as a mean over 2 seeds, is 5 to 15 in 4 runs."] == [
        "finite-difference on paired (velocity = 0.1, Δ = 0.8): 5 ± 1 (2 seeds)",
        "finite-difference on paired (velocity = 0.3, Δ = 0.8): 15 ± 5 (2 seeds)",
    ]
    assert {"“number” on unlike is 7 to 8 in 2 runs.", "“number” on cold is 0 in 1 run."} <= said.keys()
    assert any(text.startswith("“whole” on unlike changes from 7 to 8 between velo") for text in said)
    shown = {
        panel.title[0]: (panel.rows["number"].tolist(), "standard error" in sheet.caption)
        for sheet in sheets_of(study)
        for panel in sheet.panels
        if sheet.name == "number"
    }
    assert shown == {"listed": ([3], True), "paired": ([5, 15], True), "unlike": ([7, 8], False), "cold": ([0], False)}


EXTREMES = """
import json
from sgpipe import measure

VALUES = {
    "both": [1e308, -1e308],
    "largest": [1.7e308],
    "wide": [1.7e308, 5e-324, 1.0],
    "decades": [1e299, 1e-299, 1.0],
    "large": [1e150, -1e150, 1e149],
    "tiny": [1e-308, -1e-308, 5e-324],
    "infinite": [float("inf"), float("-inf")],
    "whole": [2**63 - 1, -(2**63) + 1, 0],
    "mixed": [1e308, -1e308, 1e-308, float("inf"), 10**30, 1.0, None],
}

def pick(run, values):
    given = json.loads(run.parameters)
    number = sum(given["case"]["parameters"].values()) + given.get("force", {}).get("seed", 0)
    return values[int(number) % len(values)]

@measure
def single(run, which=""):
    return pick(run, VALUES[which])

@measure
def history(run, which=""):
    return {"t": [0.0, 1.0], "y": [pick(run, VALUES[which]), VALUES[which][0]]}
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("which", ["both", "largest", "wide", "decades", "large", "tiny", "infinite", "whole", "mixed"])
def test_any_number_that_a_measure_returns_ends_with_a_report(which):
    Path("mine.py").write_text(EXTREMES)
    flat = {"kind": "formula", "u": "0.01 * (a + b)"}
    cases = {
        "curve": flat | {"parameters": {"a": list(range(7)), "b": 0}},
        "map": flat | {"parameters": {"a": [0, 1], "b": [0, 2]}},
        "seeds": flat | {"parameters": {"a": [0, 1], "b": 0}, "force": WARM | {"seed": [1, 2]}},
    }
    analyses = {name: {"which": which} for name in ("single", "history")}
    study = analyse(**TINY, cases=cases, analyses=analyses, figures={"formats": "png"})
    own = [sheet for sheet in sheets_of(study) if sheet.name in ("single", "history")]
    for sheet in own:
        with drawn(sheet, FigureSettings(), pixels=6) as figure:
            figure.canvas.draw()
    said = sentences(finding for group in findings_of(study) for finding in group)
    assert len(own) >= 3 and "“single” on seeds" in said
    if which == "largest":
        assert "as a mean over 2 seeds, is 1.7e+308 in" in said
        assert all("too large to draw" in sheet.caption for sheet in own)
    if which == "mixed":
        publish(study, workers=1)
        assert "-1e+308" in Page(PAGE).text


@pytest.mark.slow
def test_an_empty_error_is_explained():
    study = analyse(spacings=0.8, cases={"unseen": {"kind": "formula", "u": "sin(2*pi*x/0.05)"}})
    (note,) = table("errors").note
    assert table("errors").error_max.isna().all()
    assert f"1 of 1 run has no true reference, and so no value for the error: {note}" in sentences(
        findings_of(study)[0]
    )


@pytest.mark.slow
def test_a_measure_that_raises_gives_a_finding_with_its_line():
    Path("mine.py").write_text(
        "from sgpipe import measure\n\n@measure\ndef odd(run):\n    return 1 // int(run.spacing > 0.3)\n"
    )
    findings = findings_of(analyse(plugins=["mine.py"], analyses=["odd"]))
    assert re.search("odd raised an error in 2 runs: mine.py, line 5: ZeroDivisionError", findings.attention[0].text)
    assert "“odd” is 1 in 1 run; 2 of 3 runs have no value." in sentences(findings.answers)


@pytest.mark.slow
def test_a_joint_refinement_gets_its_order_and_no_alarm():
    time = {"integrator": "verlet", "courant": 0.5}
    study = analyse(schemes="finite-difference-4", spacings=[0.2, 0.1, 0.05, 0.025], length=64, time=time)
    findings, (panel,) = findings_of(study), sheets_of(study)[0].panels
    assert re.match(
        r"Convergence in space and time together .* 1 of 1 series, at order (1\.9|2\.0)", findings[1][0].text
    )
    assert not findings.attention and set(panel.rows.expected_order) == {2} and panel.x.label.endswith("Δt ∝ Δ")
    study = analyse(time=time | {"courant": None, "step": "spacing^2"})
    assert sheets_of(study)[0].panels[0].x.label.endswith("Δt ∝ Δ²")


@pytest.mark.slow
def test_a_long_sweep_is_plotted_against_its_parameter():
    cases = {"kink": {"kind": "kink", "velocity": {"from": 0, "to": 0.7, "count": 20}}}
    sheets = sheets_of(analyse(cases=cases, spacings=0.4, t_end=0.5, snapshots=11))
    assert [sheet.name for sheet in sheets] == ["convergence", "energy-drift", "space-time"]
    assert sheets[0].panels[0].x.column == "velocity" and len(sheets[0].panels[0].rows) == 20


@pytest.mark.slow
def test_a_study_in_which_every_run_fails_still_gets_its_report():
    cases = {"hard": {"kind": "formula", "u": 0, "u_t": "20*sech(x)"}}
    published(schemes="izergin-korepin", spacings=[1, 2], cases=cases, analyses=["solitons", "departure"])
    assert re.search(r"2 of 2 runs failed.*too steep", Page(PAGE).text, re.DOTALL)
    assert re.match(
        r"! 2 of 2 runs failed.*too\s+steep", Path("results/study/.state/summary.txt").read_text(), re.DOTALL
    )
    assert table("errors").error_max.isna().all()


def test_the_summary_fits_one_screen_and_counts_what_it_hides():
    def many(kind, number):
        return [
            Finding(f"{kind} {i} " + "word " * 30, ["a detail " * 20] * 100, kind == "Trouble") for i in range(number)
        ]

    lines = terminal_summary(Findings(many("Trouble", 3), many("Answer", 5), many("Other", 9))).splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 80 and lines[0].startswith("! Trouble 0")
    assert lines[-1] == f"The report has {17 - sum(line[0] in '!-' for line in lines)} more."


@pytest.mark.slow
def test_in_a_browser_the_answer_comes_first_and_tables_sort():
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the page needs Chromium to be looked at")
    published(spacings=[0.8, 0.4, 0.2, 0.1])
    # Frames, since a window cannot be as narrow as a phone.
    script = """<script>onload = () => {
      const image = document.querySelector("img").getBoundingClientRect();
      const title = [...document.querySelectorAll("th")].find(cell => cell.textContent == "max error");
      title.querySelector("button").click();
      const errors = [...title.closest("table").tBodies[0].rows].map(row => row.cells[title.cellIndex].textContent);
      const fits = [image.bottom <= innerHeight, document.body.scrollWidth <= innerWidth];
      parent.postMessage([...fits, ...errors].join(" "), "*");
    }</script>"""
    Path("page.html").write_text(PAGE.read_text(encoding="utf-8") + script, encoding="utf-8")
    frames = "".join(
        f'<iframe src="page.html" width="{w}" height="{h}"></iframe>' for w, h in ((1280, 720), (390, 750))
    )
    Path("both.html").write_text(f"<script>onmessage = m => document.body.append(`[${{m.data}}]`)</script>{frames}")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --virtual-time-budget=5000" + " --no-sandbox" * (os.geteuid() == 0)
    words = [browser, *flags.split(), f"--user-data-dir={Path.cwd() / 'profile'}", "--dump-dom"]
    seen = subprocess.run([*words, Path("both.html").absolute().as_uri()], capture_output=True, text=True, timeout=120)
    rising = " ".join(f"{error:.2e}" for error in sorted(table("errors").error_max))
    assert seen.stdout.count(f"[true true {rising}]") == 2, seen.stdout + seen.stderr


@pytest.mark.slow
def test_summary_holds_the_tables():
    analyse(
        cases={"kink": {"kind": "kink", "velocity": [0.1, 0.2]}},
        schemes=["finite-difference", "orfanidis"],
        baseline="hirota",
    )
    summary, errors = xarray.load_dataset("results/study/summary.nc"), table("errors")
    assert summary.error_max.sel(run=errors.run.tolist()).values == pytest.approx(errors.error_max.values)
    assert summary.velocity.values.tolist() == errors.velocity.tolist()
    assert (summary.error_ratio.isnull() == (summary.scheme == "orfanidis")).all()
    assert summary.orders_order.values == pytest.approx(table("orders").order.values)


def test_the_terminal_shows_the_details_of_an_answer_whole_or_not_at_all():
    for words, is_shown in ((60, True), (600, False)):
        summary = terminal_summary(Findings([], [Finding("An answer.", ["word " * words + "end"])], []))
        assert "…" not in summary and ("end" in summary) == is_shown
