"""What the figures show, and how large they are."""

import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, table
from looking import collisions, findings_of, printed, sheets_of
from matplotlib.colors import to_hex
from PIL import Image

from sgpipe.report import manifest
from sgpipe.report.drawing.layout import drawn
from sgpipe.report.drawing.panels import Cells, Curves, colours_of_numbers
from sgpipe.report.drawing.sheet import Sheet, pages
from sgpipe.report.drawing.style import fonts_for, scheme_style
from sgpipe.report.publish import publish
from sgpipe.schemes import registry
from sgpipe.study.models import FigureSettings
from sgpipe.support.charts import Axis
from sgpipe.support.errors import InputError

pytestmark = pytest.mark.slow
COLUMN, PAGE = FigureSettings.read({"width": "8.6cm"}), FigureSettings()
# These measures read a run's first snapshot, so that their values are known: u = a sech(x / w).
MEASURES = '''
from sgpipe import measure

@measure
def shape(run):
    """The pulse."""
    a, area = float(run.u[0].max()), float(run.u[0].sum()) * run.spacing
    return {"size": "tall" if a > 0.25 else "low", "gap": None if 0.15 < a < 0.25 else int(a > 0.15), "area": area}

@measure
def centre(run):
    """The field at the centre."""
    return run.u.sel(x=0)
'''
PULSE = {"kind": "formula", "u": "a * sech(x / w)"}
QUICK = {"reference": "none", "t_end": 0.5, "time": {"step": 0.25, "estimate": False}, "plugins": ["mine.py"]}
HEIGHTS = [0.1, 0.2, 0.3, 0.4]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    with contextlib.chdir(folder):
        Path("mine.py").write_text(MEASURES)
        cases = {
            "line": PULSE | {"parameters": {"a": HEIGHTS, "w": 1}, "spacings": [0.8, 0.5]},
            "plane": PULSE | {"parameters": {"a": HEIGHTS, "w": [1, 1.5, 2]}},
            "path": PULSE | {"rows": [{"a": 0.1, "w": 1}, {"a": 0.3, "w": 2}]},
            "cloud": PULSE | {"rows": [{"a": a, "w": w} for a, w in zip(HEIGHTS, [1.5, 1, 2, 1.2], strict=True)]},
        }
        schemes = ["finite-difference", "speight-ward"]
        analyse(name="scan", schemes=schemes, spacings=0.5, cases=cases, analyses=["shape", "centre"], **QUICK)
        analyse(name="refined", schemes=["finite-difference", "finite-difference-4"], baseline="hirota")
    return folder


@pytest.fixture
def scan(made, monkeypatch):
    monkeypatch.chdir(made)
    return Path("results/scan/study.yaml")


@pytest.fixture
def refined(made, monkeypatch):
    monkeypatch.chdir(made)
    return Path("results/refined/study.yaml")


def named(study, name, case=None):
    found = (sheet for sheet in sheets_of(study) if sheet.name == name)
    return next(sheet for sheet in found if case is None or any(case in panel.title for panel in sheet.panels))


def lines(axes):
    return {line.get_gid(): line.get_xydata() for line in axes.lines if line.get_gid()}


def test_convergence_is_the_main_figure_of_a_refinement_and_shows_its_table(refined):
    sheet, errors = sheets_of(refined)[0], table("errors", "refined")
    with drawn(sheet, PAGE) as figure:
        shown = {scheme: points for axes in figure.axes for scheme, points in lines(axes).items()}
        slopes = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert sheet.name == "convergence" and shown.keys() == set(errors.scheme) and slopes == ["2", "4"]
    for scheme, rows in errors.groupby("scheme"):
        assert shown[scheme] == pytest.approx(rows.sort_values("spacing")[["spacing", "error_max"]].to_numpy())


def test_work_precision_has_all_orders_on_one_pair_of_axes(refined):
    with drawn(named(refined, "work-precision"), PAGE) as figure:
        assert [set(lines(axes)) for axes in figure.axes] == [{"finite-difference", "finite-difference-4", "hirota"}]


def test_a_number_over_one_key_is_a_curve_for_each_scheme_and_spacing(scan):
    sheet = named(scan, "area", "line")
    with drawn(sheet, PAGE) as figure:
        curves = [lines(axes) for axes, panel in zip(figure.axes, sheet.panels, strict=True) if "line" in panel.title]
    assert [list(found) for found in curves] == [["finite-difference", "speight-ward"]] * 2
    for points in (points for found in curves for points in found.values()):
        assert points == pytest.approx(np.array([HEIGHTS, np.pi * np.array(HEIGHTS)]).T, rel=1e-4)


def test_a_number_over_two_keys_is_a_heat_map(scan):
    with drawn(named(scan, "area", "plane"), PAGE) as figure:
        *panels, bar = figure.axes
        assert len(panels) == 2 and bar.get_ylabel() == "The pulse: area"
        for axes in panels:
            cells = np.asarray(axes.collections[0].get_array())
            assert cells == pytest.approx(np.pi * np.outer([1, 1.5, 2], HEIGHTS), rel=1e-4)
            assert [label.get_text() for label in axes.get_xticklabels()] == ["0.1", "0.2", "0.3", "0.4"]


def test_the_main_figure_of_a_scan_is_its_map_of_outcomes(scan):
    sheet = sheets_of(scan)[0]
    with drawn(sheet, PAGE) as figure:
        legend, mesh = figure.legends[0], figure.axes[0].collections[0]
        key = {to_hex(p.get_facecolor()): t.get_text() for p, t in zip(legend.get_patches(), legend.texts, strict=True)}
        words = [[key[to_hex(colour)] for colour in band] for band in mesh.to_rgba(mesh.get_array())]
    assert sheet.name == "size" and words == [["low", "low", "tall", "tall"]] * 2


def test_rows_follow_their_path_or_cover_their_plane(scan):
    path = next(panel for panel in named(scan, "area", "path").panels if "path" in panel.title)
    assert path.x.column == "parameters.a"
    with drawn(named(scan, "area", "cloud"), PAGE) as figure:
        dots = figure.axes[0].collections[0]
        assert np.asarray(dots.get_array()) == pytest.approx(np.pi * np.prod(dots.get_offsets().data, axis=1), rel=1e-4)


def test_a_series_in_time_is_drawn_against_its_table(scan):
    sheet, rows = named(scan, "centre"), table("centre", "scan")
    with drawn(sheet, PAGE) as figure:
        assert figure.axes[0].get_ylabel().replace("\n", " ") == "The field at the centre"
        points = lines(figure.axes[0])["speight-ward"]
    first = rows[(rows.scheme == "speight-ward") & (rows.case == "line") & (rows.spacing == 0.8)].head(3)
    assert points == pytest.approx(first[["t", "centre"]].to_numpy())


def test_findings_name_the_neighbours_between_which_an_outcome_changes(scan):
    said = " ".join(finding.text for group in findings_of(scan) for finding in group)
    assert "“size” on line changes from “low” to “tall” between a = 0.2 and 0.3, on all 4 lines of the sweep." in said
    assert "“gap” on plane changes from 0 to 1 between a = 0.1 and 0.3 (1 run between them has no value)" in said
    assert "6 of 24 runs have no value." in said and "in 16 runs; it rises with a." in said


def test_an_ensemble_is_shown_as_its_mean_and_standard_error(folder):
    force = {"damping": 0.2, "bias": [0.1, 0.2], "temperature": 0.1, "seed": [0, 1, 2, 3]}
    study = analyse(spacings=0.8, force=force, time={"step": 0.25}, analyses=["voltage"])
    values = table("measures").voltage.to_numpy().reshape(2, 4)
    mean, error = values.mean(axis=1), values.std(axis=1, ddof=1) / 2
    with drawn(named(study, "voltage"), PAGE) as figure:
        (axes,) = figure.axes
        assert lines(axes)["finite-difference"][:, 1] == pytest.approx(mean)
        bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert bars == pytest.approx(np.array([mean - error, mean + error]).T)
    drift = named(study, "energy-drift")  # the energy itself changes by a good part
    assert "less work" in drift.panels[0].y.label and drift.panels[0].shown.max() < 1e-4


def test_the_space_time_picture_keeps_a_breather_that_its_snapshots_alias(folder):
    """At each half period u vanishes, but the energy is 16 √(1 − ω²) at every time."""
    case = {"b": {"kind": "breather", "frequency": 0.6}}
    study = analyse(cases=case, spacings=0.1, length=400, t_end=9 * np.pi / 0.6, snapshots=10, reference="none")
    (picture,) = named(study, "space-time").panels
    assert picture.values.sum(axis=1) * np.diff(picture.x)[0] == pytest.approx([16 * 0.8] * 10, rel=3e-3)
    assert np.ptp(picture.x) < 30 and any("undersampled" in part for part in picture.title)


@pytest.mark.parametrize("settings", [COLUMN, PAGE], ids=["8.6cm", "7in"])
def test_no_text_of_a_study_collides(scan, refined, settings):
    kinds = {(sheet.name, type(sheet.panels[0])): sheet for study in (scan, refined) for sheet in sheets_of(study)}
    for page in (next(pages(sheet, settings)) for sheet in kinds.values()):
        with drawn(page, settings) as figure:
            assert collisions(figure) == [], page.name


@pytest.mark.parametrize("size", [6, 8, 12])
def test_long_names_and_awkward_numbers_do_not_collide_in_a_column(size):
    settings = FigureSettings.read({"width": "8.6cm", "font_size": size})
    names = [*registry.built_in(), "a-plugin-with-a-name-that-is-much-too-long-for-any-legend"]
    styles = {name: scheme_style(name, True, {}) for name in names}
    x = np.linspace(-1.23456e-7, -1.23411e-7, 9)
    rows = pd.DataFrame([{"scheme": name, "x": at, "y": 1e5 + i + at} for i, name in enumerate(names) for at in x])
    long = "the largest value of some quantity, at some length"
    title, across, up = (
        ("a case with a long name", "u = 4*atan(exp(x))+0.1*sech(x)^2"),
        Axis("x", long),
        Axis("y", long),
    )
    curves = [[Curves((*title, str(i)), rows, across, up, styles)] for i in range(4)]
    colours = colours_of_numbers(up, rows.y)
    maps = [[Cells((*title, str(i)), rows, across, Axis("scheme", ""), "y", colours)] for i in range(2)]
    for strips in (curves, maps):
        with drawn(Sheet("", "", strips), settings) as figure:
            assert collisions(figure) == []
            assert {text.get_fontsize() for text, _ in printed(figure)} == {size}


def test_files_have_the_exact_width_their_data_and_the_same_bytes_again(folder):
    figures = {"width": "8.6cm", "font_size": 7, "formats": ["pdf", "svg", "png"]}
    study = analyse(figures=figures | {"labels": {"finite-difference": "Eq. ($5.14$)"}})
    publish(study, workers=1)
    files = {path.name: path.read_bytes() for path in manifest.promised(study.parent)}
    points = pytest.approx(8.6 / 2.54 * 72, abs=1e-4)
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", files["convergence.pdf"])[1]) == points
    svg = files["convergence.svg"].decode()
    assert float(re.search(r'<svg[^>]* width="([\d.]+)pt"', svg)[1]) == points
    assert set(re.findall(r"font(?:-size)?: ([\d.]+)px", svg)) == {"7"} and ">Eq. ($5.14$)</text>" in svg
    with Image.open("results/study/figures/convergence.png") as image:
        assert image.width / image.info["dpi"][0] * 2.54 == pytest.approx(8.6, rel=2e-4)
    data = pd.read_csv("results/study/figures/convergence.csv").merge(table("errors"), on="run")
    assert len(data) == 3 and (data.error_max_x == data.error_max_y).all()
    publish(study, workers=1)
    assert {path.name: path.read_bytes() for path in manifest.promised(study.parent)} == files


def test_only_files_that_sgpipe_wrote_are_removed_or_replaced(folder):
    study = analyse(spacings=0.8, snapshots=11, figures={"formats": "svg"})
    figures = Path("results/study/figures")
    figures.mkdir()
    theirs = ["notes.txt", "departure-2.png", "space-time.csv"]
    for name in (*theirs, "departure.png", "departure.pdf"):
        (figures / name).write_text("before")
    (study.parent / ".state").mkdir(exist_ok=True)
    (study.parent / ".state/figures.json").write_text(json.dumps({"departure": "departure"}))  # as version 0.1 does
    publish(study, workers=1)
    ours = ["energy-drift.svg", "energy-drift.csv", "space-time-2.svg", "space-time-2.csv"]
    assert {path.name for path in figures.iterdir()} == {*theirs, *ours}
    assert [(figures / name).read_text() for name in theirs] == ["before"] * 3
    assert [path.name for path in manifest.promised(study.parent)] == ours


def test_schemes_keep_their_looks():
    released = "#009E73 #000000 #882255 #E69F00 #999933 #D55E00 #332288 #0072B2 #56B4E9 #777777 #CC79A7"
    names = [name for name in registry.built_in() if name not in ("numerov", "strauss-vazquez")]
    assert [scheme_style(name, True, {})["color"] for name in names] == released.split()
    # Of the name alone, so the same in any study, process and release.
    assert [to_hex(scheme_style(name, False, {})["color"]) for name in ("mine", "yours")] == ["#0ba3b6", "#084ff5"]


def test_a_name_in_another_script_is_drawn_with_a_font_that_has_it():
    if fonts_for(["孤立子"]).missing:
        pytest.skip("no font for Chinese is installed")

    def picture(title):
        rows = pd.DataFrame({"scheme": "a", "x": [0, 1], "y": [0, 1]})
        panel = Curves((title,), rows, Axis("x", ""), Axis("y", ""), {"a": {"label": "", "color": "k"}})
        with drawn(Sheet("", "", [[panel]]), COLUMN) as figure:
            figure.canvas.draw()
            return bytes(figure.canvas.buffer_rgba())

    assert picture("孤立子") != picture("子孤立")  # boxes would be alike


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"width": 8.6}, "needs a unit"),
        ({"width": "8.6mm"}, "3.8 to 61 cm"),
        ({"width": "8.6cm", "font_size": 20}, "at most 12 points"),
        ({"formats": ["eps"]}, "unknown format"),
        ({"labels": {"hirota": ["a"]}}, "labels.hirota"),
    ],
)
def test_a_mistake_in_the_settings_is_named(given, message):
    with pytest.raises(InputError, match=message):
        FigureSettings.read(given)
