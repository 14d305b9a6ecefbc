"""`sgpipe plot`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, analyse
from looking import collisions
from PIL import Image, ImageSequence

from sgpipe.cli import main
from sgpipe.report.drawing.layout import drawn
from sgpipe.report.run_plot import opened, plot, run_sheet
from sgpipe.study.models import FigureSettings
from sgpipe.support.errors import InputError

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.slow]


def stored(**changes):
    analyse(**{"spacings": 0.2, "reference": "none"} | changes)
    return next(Path("results/study/runs").rglob("*.nc"))


def test_a_kink_on_a_segment_is_drawn_where_it_is_however_many_snapshots_there_are():
    path = stored(x_min=100, ends="free", t_end=20, snapshots=2001, time={"step": 0.01, "estimate": False})
    with opened(path) as run:
        sheet = run_sheet(run)
    _, profiles, picture = sheet.panels
    energy = picture.values.sum(axis=1)
    assert len(picture.t) <= 200 and picture.t[-1] > 19.5
    assert picture.values @ picture.x / energy == pytest.approx(124 + 0.3 * picture.t, abs=0.05)
    assert energy * np.diff(picture.x)[0] == pytest.approx(8 / np.sqrt(1 - 0.3**2), rel=3e-3)
    last = profiles.rows[profiles.rows.time == "t = 20"]
    assert last.u.to_numpy() == pytest.approx(4 * np.arctan(np.exp((last.x - 130) / np.sqrt(1 - 0.3**2))), abs=0.05)
    with drawn(sheet, FigureSettings()) as figure:
        assert collisions(figure) == []


def test_under_a_force_the_invariant_is_the_energy_less_the_work():
    with opened(stored(force={"damping": 0.5}, t_end=4)) as run:
        invariants = run_sheet(run).panels[0].rows
        assert len(run_sheet(run).panels) == 2  # three snapshots make no picture
    assert set(invariants.name) == {"lattice energy less work"} and invariants.drift.max() < 1e-6


def test_the_movie_moves_with_the_kink(capsys):
    path = stored(t_end=20, snapshots=11)
    assert main(["plot", str(path), "--movie"]) == 0 and f"{path.stem}.gif" in capsys.readouterr().out
    with Image.open(f"{path.stem}.gif") as movie:
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(movie)]
    # The highest blue pixel of the lower half is the peak of the energy density.
    peaks = [np.argwhere((frame[..., 2] - frame[..., 0] > 80)[len(frame) // 2 :])[0, 1] for frame in frames]
    assert (
        len(frames) == 11
        and np.diff(peaks) == pytest.approx(np.diff(peaks).mean(), abs=6)
        and peaks[-1] > peaks[0] + 60
    )


def test_a_run_of_version_0_1_and_the_vacuum_are_drawn():
    assert plot(DATA / "format-1.nc", Path("old.pdf")).read_bytes().startswith(b"%PDF")
    vacuum = stored(cases={"nothing": {"kind": "formula", "u": 0}})
    assert "no values" in plot(vacuum, Path("deep/er/nothing.svg")).read_text()


@pytest.mark.parametrize(
    ("run", "output", "movie", "message"),
    [
        ("missing.nc", None, False, "there is no file missing.nc"),
        (DATA / "errors.csv", None, False, "cannot draw"),
        (DATA / "format-1.nc", "a.jpg", False, "must end in .png"),
        (DATA / "format-1.nc", "a.png", True, "ends in .gif"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, output, movie, message):
    with pytest.raises(InputError, match=message):
        plot(Path(run), output and Path(output), movie)
    assert not list(Path().iterdir())
