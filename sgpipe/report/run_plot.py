"""`sgpipe plot`: one stored run as a figure, or as a movie."""

import io
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn
from PIL import Image

from sgpipe.analysis.trend import relative_changes
from sgpipe.continuum.ring import Array
from sgpipe.report.density import FEWEST_SNAPSHOTS, active_cells, density_colours, energy_density, read_density
from sgpipe.report.drawing.layout import drawn, encoded, pixels_of
from sgpipe.report.drawing.panels import Curves, Panel, Picture
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.selection import spread
from sgpipe.runs import run_file
from sgpipe.runs.store import open_run
from sgpipe.study.models import FORMATS, FigureSettings
from sgpipe.support import files
from sgpipe.support.charts import Axis
from sgpipe.support.errors import InputError

_CELLS, _POINTS, _PROFILES = 500, 1500, 4
_INVARIANTS = {"energy": "lattice energy", "momentum": "momentum", "continuum_energy": "continuum energy"}
_X = Axis("x", "x")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a run's file, or raise InputError if it holds nothing to draw."""
    files.require_file(path)
    try:
        with open_run(path) as run:
            if "u" not in run.variables or not len(run["t"]):
                raise run_file.BadRunFile(f"it has no snapshot ({getattr(run, 'failure_cause', 'it is no run')})")
            yield run
    except run_file.BadRunFile as problem:
        raise InputError(f"cannot draw {path}: {problem}") from None


def _title(run: Any) -> tuple[str, ...]:
    failure = [f"failed at t\xa0=\xa0{run.failure_time:.4g}"] if run.status == "failed" else []
    return (run.title, f"Δ\xa0=\xa0{run.spacing:.3g}", *failure)


def _profile(x: Array, values: Array, edges: Array) -> tuple[Array, Array]:
    """Return the points within the edges. Of many sites, only the extremes of each group are kept."""
    inside = (edges[0] <= x) & (x <= edges[-1])
    x, values = x[inside], values[inside]
    if len(x) <= _POINTS:
        return x, values
    starts = np.arange(0, len(x), -(-2 * len(x) // _POINTS))
    extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    return np.repeat(x[starts], 2), np.column_stack(extremes).ravel()


def _profiles(run: Any, edges: Array, title: tuple[str, ...]) -> Panel:
    """Return a panel of u at a few times."""
    t, x = run["t"][:], run["x"][:]
    chosen = {f"t = {t[index]:.4g}": index for index in spread(range(len(t)), _PROFILES)}
    colours = seaborn.color_palette("flare", len(chosen))
    styles = {name: {"label": name, "color": colour} for name, colour in zip(chosen, colours, strict=True)}
    curves = {name: _profile(x, run["u"][index], edges) for name, index in chosen.items()}
    rows = pd.concat(pd.DataFrame({"time": name, "x": at, "u": u}) for name, (at, u) in curves.items())
    return Curves(title, rows, _X, Axis("u", "u"), styles, "time")


def _invariants(run: Any, title: tuple[str, ...]) -> Panel:
    """Return a panel of the largest change of each invariant up to each time."""
    less = " less work" if "work" in run.variables else ""
    series = {_INVARIANTS[name] + less: (run["t_sample"][:], v) for name, v in relative_changes(run).items()}
    if "lax_drift" in run.variables:
        series["monodromy trace"] = run["t"][:], run["lax_drift"][:]
    looks = zip(series, seaborn.color_palette("colorblind"), ("-", "--", "-.", ":"), strict=False)
    styles = {name: {"label": name, "color": colour, "linestyle": dashes} for name, colour, dashes in looks}
    parts = [
        pd.DataFrame({"name": name, "t": t, "drift": np.maximum.accumulate(np.maximum(np.abs(change), 1e-16))})[1:]
        for name, (t, change) in series.items()
    ]
    rows = pd.concat([pd.DataFrame({"name": "", "t": [], "drift": []}), *parts])
    return Curves(title, rows, Axis("t", "time t"), Axis("drift", "largest relative change", log=True), styles, "name")


def run_sheet(run: Any) -> Sheet:
    """Return the figure of one run: its invariants, its profiles, and its picture in space and time."""
    density = read_density(run)
    edges = active_cells([density], _CELLS)
    values, title = density.within(edges), _title(run)
    sparse = [f"undersampled: every {density.interval:.3g} in t"] if density.is_undersampled else []
    centres = (edges[1:] + edges[:-1]) / 2
    panels = [_invariants(run, (*title, "invariants")), _profiles(run, edges, (*title, "profiles"))]
    if len(run["t"]) >= FEWEST_SNAPSHOTS:
        colours = density_colours([values], density.quantity)
        panels.append(Picture((*title, density.quantity, *sparse), {}, centres, density.t, values, colours))
    return Sheet("run", "", [[panel] for panel in panels], aspect=1.1)


def movie_of(
    runs: Sequence[Any],
    titles: Sequence[tuple[str, ...]],
    settings: FigureSettings,
    pixels: float = 16,
    frames: int = 120,
) -> bytes:
    """Return a GIF of runs side by side, which must have the same times."""
    t = runs[0]["t"][:]
    shown, edges = spread(range(len(t)), frames), active_cells([read_density(run) for run in runs], _CELLS)
    strips: list[list[Panel]] = []
    films: list[list[list[tuple[Array, Array]]]] = [[], []]
    style = {"": {"label": "", "color": seaborn.color_palette("colorblind")[0], "linewidth": 1.3}}
    for run, title in zip(runs, titles, strict=True):
        x = run["x"][:]
        films[0].append([_profile(x, run["u"][index], edges) for index in shown])
        films[1].append([_profile(x, energy_density(run, index), edges) for index in shown])
        strips.append([])
        for film, label in zip(films, ("u", "energy density"), strict=True):
            rows = pd.DataFrame({"line": "", "x": edges[[0, -1]], "y": np.quantile([y for _, y in film[-1]], [0, 1])})
            strips[-1].append(Curves(title, rows, _X, Axis("y", label), style, "line"))
    images = []
    with drawn(Sheet("movie", "", strips, aspect=0.4), settings, pixels) as figure:
        lines = [axes.lines[0] for axes in figure.axes]
        clock = figure.axes[0].text(0.02, 0.97, "", transform=figure.axes[0].transAxes, va="top")
        for artist in (*lines, clock):
            artist.set_animated(True)
        canvas: Any = figure.canvas
        pixels_of(figure)
        background = canvas.copy_from_bbox(figure.bbox)
        for number, index in enumerate(shown):
            canvas.restore_region(background)
            clock.set_text(f"t = {t[index]:.4g}")
            for line, curves in zip(lines, [*films[0], *films[1]], strict=True):
                line.set_data(*curves[number])
            for artist in (*lines, clock):
                figure.draw_artist(artist)
            images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # With one palette, a frame stores only what has changed.
    palette = images[len(images) // 2].quantize(24, Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    buffer = io.BytesIO()
    first.save(buffer, "gif", save_all=True, append_images=rest, duration=min(500, max(60, 6000 // len(shown))), loop=0)
    return buffer.getvalue()


def plot(run: Path, output: Path | None = None, movie: bool = False) -> Path:
    """Draw a run, and return the file that was written. The ending of `output` chooses the format."""
    output = output or Path(f"{run.stem}.{'gif' if movie else 'png'}")
    form = output.suffix.lower().removeprefix(".")
    if form not in (("gif",) if movie else ("gif", *FORMATS)):
        endings = "a movie's name ends in .gif" if movie else "its name must end in .png, .pdf or .svg, or in .gif"
        raise InputError(f"cannot write {output}: {endings}")
    if output.is_dir():
        raise InputError(f"cannot write {output}: it is a folder")
    with ExitStack() as stack:
        stored = stack.enter_context(opened(run))
        if form == "gif":
            content = movie_of([stored], [_title(stored)], FigureSettings.read({"width": "5in"}))
        else:
            content = encoded(stack.enter_context(drawn(run_sheet(stored), FigureSettings())), form)
    with files.atomic(output) as temporary:
        temporary.write_bytes(content)
    return output
