"""The findings and figures that answer what a study asks for: `find`, `continue`, `figures.plots` and its measures."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, analyse, edit, table, write_study
from looking import collisions, findings_of, sheets_of

import sgpipe
from sgpipe.report.drawing.layout import drawn
from sgpipe.report.publish import publish
from sgpipe.study.models import FigureSettings
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.slow
# These measures read the run's keys and not its field, so that their answers are known.
MEASURES = '''
import json
from sgpipe import measure

def keys(run):
    given = json.loads(run.parameters)
    return given["case"]["parameters"] | given.get("force", {})

@measure
def known(run):
    a, b, seed = keys(run)["a"], keys(run).get("b", 1), keys(run).get("seed", 0)
    windows = "in" if 0.2345 < a < 0.4321 or a > 0.6543 else "out"
    above = a > 0.1234 * b + 0.01 * seed
    return {"above": above, "again": int(above), "windows": windows, "square": a * a * b, "seeded": float(seed)}

@measure
def relay(run):
    """A damped pendulum, which starts to whirl above the bias 1, and stops only near 4 damping / pi."""
    speed = float(run.u[-1, 0] - run.u[-2, 0]) / float(run.t[-1] - run.t[-2])
    return {"state": "whirls" if speed > 0.5 else "rests", "speed": speed, "pushed": keys(run).get("bias", 0.0)}
'''
CHEAP = {"spacings": 1, "length": 8, "t_end": 0.5, "snapshots": 2, "time": {"step": 0.25, "estimate": False}}
CHEAP |= {"reference": "none", "plugins": "mine.py", "analyses": "known", "keep": "measures"}
SCAN = {"from": 0, "to": 1, "count": 11}
FLAT = {"kind": "formula", "u": "0.01 * a * b"}


@pytest.fixture(autouse=True)
def measures(folder):
    Path("mine.py").write_text(MEASURES)


def searched(where, b=1, within=1e-3, **case):
    return FLAT | {"parameters": {"a": SCAN, "b": b}, "find": {"along": "a", "where": where, "within": within}} | case


def texts(study):
    return [finding.text for group in findings_of(study) for finding in group]


def named(study, name):
    return next(sheet for sheet in sheets_of(study) if sheet.name == name)


def curves(sheet):
    """The points of each line in each panel, as they are drawn."""
    with drawn(sheet, FigureSettings()) as figure:
        assert collisions(figure) == []
        return [[(one.get_gid(), one.get_xydata()) for one in axes.lines if one.get_gid()] for axes in figure.axes]


def test_thresholds_come_first_and_are_drawn_over_the_other_key_with_their_brackets():
    study = analyse(cases={"c": searched("above", [1, 2, 3])}, **CHEAP)
    findings, sheet, found = findings_of(study), sheets_of(study)[0], table("thresholds")
    assert not findings.attention
    first, second = findings.answers[:2]
    assert first.text.startswith(f"“above” changes from false to true between a = {found.low[0]} and {found.high[2]}")
    assert [f"between a = {low} and {high}" for low, high in zip(found.low, found.high, strict=True)] == [
        line.partition("true ")[2] for line in first.details
    ]
    assert re.search("3 changes .* a window narrower than the scan's step, 0.1, can hide", second.text)
    assert not any("“again”" in text for text in texts(study))  # it follows from `above`
    [[(scheme, points)]] = curves(sheet)
    assert sheet.name == "thresholds" and scheme == "finite-difference"
    assert points == pytest.approx(np.array([[b, 0.1234 * b] for b in (1, 2, 3)]), abs=5e-4)
    with drawn(sheet, FigureSettings()) as figure:
        bars = np.array(figure.axes[0].collections[0].get_segments())[:, :, 1]
    assert bars == pytest.approx(found[["low", "high"]].to_numpy())
    # The added runs are on no map, and in no count.
    assert len(named(study, "square").panels[0].rows) == 33 and "is 0 to 3 in 33 runs" in " ".join(texts(study))


def test_windows_are_listed_and_added_runs_show_on_curves():
    figures = {"plots": {"edges": {"table": "thresholds", "x": "spacing", "y": "low"}}}
    study = analyse(cases={"windows": searched("windows"), "none": searched("square < 2")}, figures=figures, **CHEAP)
    assert named(study, "edges").panels[0].points  # no line can join three rows at one spacing
    windows, _, nothing = findings_of(study).answers[:3]
    said = re.fullmatch(
        "“windows” on windows changes from “out” to “in” between a = (.*) and (.*), "
        "then back and forth at (.*)–(.*) and (.*)–(.*)\\.",
        windows.text,
    )
    assert list(map(float, said.groups())) == pytest.approx(np.repeat([0.2345, 0.4321, 0.6543], 2), abs=1e-3)
    assert nothing.text.startswith("`find` found no change of “square < 2” on none from a = 0 to 1: it stays true;")
    [(_, points)], _ = curves(named(study, "square"))
    assert len(points) == (table("measures").case == "windows").sum() > 30
    assert points[:, 1] == pytest.approx(points[:, 0] ** 2) and (np.diff(points[:, 0]) > 0).all()


def test_a_band_shows_a_window_as_wide_as_the_search_found_it():
    study = analyse(cases={"c": searched("windows")}, **CHEAP | {"spacings": [1, 0.5]})
    with drawn(named(study, "windows"), FigureSettings()) as figure:
        bands = figure.axes[0].collections[:2]
        assert [band.get_coordinates()[:, 0, 1].tolist() for band in bands] == [[-0.5, 0.5], [0.5, 1.5]]
        for band in bands:
            edges, words = band.get_coordinates()[0, 1:-1, 0].data, band.get_array().compressed()
            assert edges[np.diff(words) != 0] == pytest.approx([0.2345, 0.4321, 0.6543], abs=1e-3)


def test_a_threshold_that_goes_up_and_down_gets_its_turns_named_and_each_point_marked():
    edit("mine.py", "a > 0.1234 * b + 0.01 * seed", "a > 0.1 + abs(abs(b - 8) - 4) / 6")
    case = searched("above", within=0.05, parameters={"a": [0, 1], "b": list(range(17))})
    study = analyse(cases={"c": case}, **CHEAP)
    assert texts(study)[0].endswith("the threshold has minima at b = 4 and 12, and a maximum at b = 8.")
    with drawn(named(study, "thresholds"), FigureSettings()) as figure:
        assert len(figure.axes[0].lines[0].get_markevery()) == 17


def test_a_large_ensemble_shows_its_distribution_also_of_thresholds():
    force = {"damping": 0.1, "temperature": 0.01, "seed": {"from": 1, "to": 20, "step": 1}}
    case = searched("above", within=0.02, force=force, parameters={"a": [0, 0.2, 0.4], "b": 1})
    study = analyse(cases={"c": case}, **CHEAP)
    [(_, points)], *_ = curves(named(study, "seeded-distribution"))
    assert points == pytest.approx(np.array([[1, 0], *([seed, seed / 20] for seed in range(1, 21))]))
    [[(_, points)]] = curves(named(study, "thresholds-distribution"))
    assert points[1:, 0] == pytest.approx(0.1234 + 0.01 * np.arange(1, 21), abs=0.01)
    mean = re.search(r"mean over the seeds, “above” changes at a = (\S+) ± (\S+) \(20 seeds", " ".join(texts(study)))
    assert list(map(float, mean.groups())) == pytest.approx([0.2284, 0.0132], abs=0.004)


def test_the_two_ways_of_a_continuation_are_two_branches_and_the_findings_say_where_they_differ():
    biases = [0, 0.4, 0.8, 1.2, 0.8, 0.4, 0]
    case = {"kind": "formula", "u": "a", "parameters": {"a": 0}, "force": {"damping": 0.2, "bias": biases}}
    plots = {"iv": {"x": "speed", "y": "bias", "colour": "direction"}}
    settings = CHEAP | {"t_end": 100, "snapshots": 3, "analyses": "relay", "figures": {"plots": plots}}
    study = analyse(cases={"c": case | {"continue": "bias"}}, **settings)
    findings, said = findings_of(study), " ".join(texts(study))
    assert not findings.attention
    assert findings.answers[0].text == (
        "The ways up and down differ in “state” at bias = 0.4–0.8; "
        "at 0.4 it is “rests” going up and “whirls” going down."
    )
    assert "differ in “speed” by more than 1% of its range at bias = 0.4–0.8" in said
    assert "do not differ in “pushed”" in said
    assert "from “rests” to “whirls” between bias = 0.8 and 1.2, then to “rests” at 0.4–0." in said
    pushed = next(one for group in findings for one in group if one.text.startswith("“pushed” is"))
    assert [float(line.rpartition(": ")[2]) for line in pushed.details] == biases
    legs = np.column_stack([biases, table("measures").speed])
    for name, order in (("speed", [0, 1]), ("iv", [1, 0])):
        [[(first, up), (second, down)]] = curves(named(study, name))
        assert (first, second) == ("up", "down")
        assert up[:, order] == pytest.approx(legs[:4]) and down[:, order] == pytest.approx(legs[3:])
    assert sheets_of(study)[0].name == "iv" and named(study, "state").panels[0].y.column == "direction"


def test_a_plot_tells_all_runs_apart_and_a_notebook_shows_it():
    plots = {
        "mine": {"x": "a", "y": "square", "colour": "b", "case": "c", "log": "y"},
        "bar": {"x": "b", "y": "square", "colour": "a", "panels": "scheme", "case": "c"},
        "words": {"x": "square", "y": "windows", "colour": "above"},
        "cost": {"table": "cost", "x": "spacing", "y": "steps", "colour": "case"},
        "typo": {"x": "a", "y": "sqare"},
        "absent": {"table": "mesures", "x": "a", "y": "square"},
    }
    cases = {"c": FLAT | {"parameters": {"a": SCAN, "b": [1, 2]}}, "d": FLAT | {"parameters": {"a": 1, "b": 1}}}
    study = analyse(cases=cases, figures={"plots": plots, "formats": "png"}, **CHEAP | {"spacings": [1, 0.5]})
    sheet = named(study, "mine")
    assert [panel.title[-1] for panel in sheet.panels] == ["Δ\xa0=\xa01", "Δ\xa0=\xa00.5"]
    for panel in curves(sheet):
        assert [b for b, _ in panel] == [1, 2]
        for b, points in panel:
            assert points[1:, 1] == pytest.approx(b * np.linspace(0.1, 1, 10) ** 2)
    typo, absent = (finding.text for finding in findings_of(study).attention)
    assert "figures.plots.typo.y: in the table measures, unknown column 'sqare'; did you mean 'square'?" in typo
    assert "figures.plots.absent.table: unknown table 'mesures'; did you mean 'measures'?" in absent
    results = sgpipe.open_results("results/study")
    assert results._repr_html_() is None
    publish(study, workers=1)
    assert {"mine.png", "mine.csv", "bar.png", "words.png", "cost.png"} <= {
        path.name for path in Path("results/study/figures").iterdir()
    }
    shown = results._repr_html_()
    assert "“above” on c changes" in shown and shown.count("data:image/png") == 1 and 'alt="mine"' in shown
    assert results.sweep("c").square.sel(a=0.5, b=2).values.ravel().tolist() == [0.5, 0.5]


def test_plots_of_ensembles_in_rows_and_of_tables_that_lack_a_spacing_or_a_run():
    plots = {
        "means": {"x": "a", "y": "seeded"},
        "runs": {"x": "a", "y": "seeded", "colour": "run"},
        "apart": {"x": "a", "y": "seeded", "panels": "run"},
        "skips": {"table": "skipped", "x": "scheme", "y": "reason_code"},
        "notes": {"table": "measure_notes", "x": "spacing", "y": "needs_attention"},
    }
    # What a row sets is derived from a swept key, so only the row's number can stand for it.
    case = FLAT | {"parameters": {"a": [1, 2]}, "rows": [{"b": "a"}, {"b": "a / 2"}]}
    case["force"] = {"damping": 0.1, "temperature": 0.01, "seed": [1, 4]}
    case["schemes"] = ["finite-difference", "orfanidis"]  # the second is of another frame, and so is skipped
    study = analyse(cases={"c": case}, figures={"plots": plots}, **CHEAP | {"analyses": ["known", "dispersion"]})
    means = [points for panel in curves(named(study, "means")) for _, points in panel]
    assert np.array(means) == pytest.approx(np.array([[[1, 2.5], [2, 2.5]]] * 2))
    assert [panel.title[-1] for panel in named(study, "means").panels] == ["row\xa0=\xa00", "row\xa0=\xa01"]
    sheets = sheets_of(study)
    for name in ("runs", "apart"):
        rows = [panel.rows for sheet in sheets if sheet.name == name for panel in sheet.panels]
        assert sorted(value for part in rows for value in part.seeded) == [1] * 4 + [4] * 4
    assert set(plots) <= {sheet.name for sheet in sheets}


@pytest.mark.parametrize(
    ("plot", "analyses", "message"),
    [
        ({"x": "velocity", "y": "voltge"}, "voltage", "plots.p.y: .*did you mean 'voltage'"),
        ({"x": "t", "y": "speed", "table": "kink_sped"}, "kink_speed", "plots.p.table: .*did you mean 'kink_speed'"),
        ({"x": "spacing", "y": "error_max"}, None, "no table measures without `analyses`"),
        ({"x": "spacing", "y": "error_max", "table": "errors", "panels": "leg"}, "known", "unknown column 'leg'"),
    ],
)
def test_a_mistake_in_a_plot_is_found_before_any_run(plot, analyses, message):
    keys = {"cases": {"k": {"kind": "kink", "velocity": [0.1, 0.2]}}, "plugins": "mine.py", "analyses": analyses}
    with pytest.raises(sgpipe.InputError, match=message):
        plan_file(write_study(**keys, figures={"plots": {"p": plot}}))


def test_the_manuals_spectrum_at_an_end_peaks_at_the_josephson_frequency():
    page = (ROOT / "docs" / "figures.md").read_text(encoding="utf-8").partition("## A spectrum")[2]
    for name, language in (("spectrum.py", "python"), ("end.yaml", "yaml")):
        Path(name).write_text(re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    study = analyse(Path("end.yaml"))
    [[(_, points)]] = curves(named(study, "spectrum"))
    # The kink returns to an end each time that u has grown by 4 pi, so the lines are at multiples of half the voltage.
    lines = points[points[:, 1] > 0.3 * points[:, 1].max(), 0] / (table("measures", "end").voltage[0] / 2)
    assert len(lines) > 2 and lines == pytest.approx(lines.round(), abs=0.1) and round(lines[0]) == 1
    assert re.match(r"“spectrum” peaks at omega = 0\.35", findings_of(study).answers[1].text)


def test_a_noisy_run_is_pictured_by_its_field():
    force = {"damping": 0.1, "temperature": 0.01}
    study = analyse(spacings=0.4, force=force, time={"step": 0.1}, snapshots=11, reference="none")
    (picture,) = named(study, "space-time").panels
    assert picture.colours.scale.label == "field u"
    assert picture.values[0] == pytest.approx(4 * np.arctan(np.exp(picture.x / np.sqrt(1 - 0.3**2))), abs=1e-6)


def test_a_handful_of_snapshots_make_no_picture():
    cases = {name: {"kind": "kink", "snapshots": number} for name, number in (("few", 9), ("enough", 10))}
    pictures = [one for one in sheets_of(analyse(spacings=0.8, cases=cases)) if one.name == "space-time"]
    assert [len(panel.t) for sheet in pictures for panel in sheet.panels] == [10]
