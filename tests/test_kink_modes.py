"""The modes of a static kink, and `barrier` and `dispersion` under a force, against separate calculations and runs."""

from itertools import product

import numpy as np
import pytest

import sgpipe
from sgpipe.continuum.cases import read_case
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.setting import Setting
from sgpipe.measures.barrier import barrier
from sgpipe.measures.dispersion import dispersion
from sgpipe.schemes import registry
from sgpipe.schemes.definition.forms import lattice_of

LABORATORY = [name for name, scheme in registry.built_in().items() if scheme.frame == "lab"]
DOUBLE = {"extra": "-sin(2*u)/2"}


def posed(scheme, force, spacing=1.0):
    setting = Setting.read({"length": 64, "t_end": 1, "force": force})
    return lattice_of(registry.built_in()[scheme], spacing), Problem(read_case({"kind": "kink"}), setting, "lab")


def resting_kinks(potential, sites=64):
    """Return the energy and the squared frequencies of each static kink of the three-point chain at spacing 1.

    `potential` gives V and its first two derivatives. This is Newton's method from many places, and a symmetric matrix.
    """
    laplacian = np.roll(np.eye(sites), 1, 0) + np.roll(np.eye(sites), -1, 0) - 2 * np.eye(sites)
    seam, found = 2 * np.pi * (np.eye(sites)[-1] - np.eye(sites)[0]), []
    for centre, split in product(np.arange(8) / 8, (0, 0.6)):
        x = np.arange(sites) - sites / 2 - centre
        u = 2 * np.arctan(np.exp(1.5 * (x - split))) + 2 * np.arctan(np.exp(1.5 * (x + split)))
        for _ in range(20):
            height, pull, stiffness = potential(u)
            hessian = np.diag(stiffness) - laplacian
            move = np.linalg.solve(hessian, laplacian @ u + seam - pull)
            u += move / max(1, 10 * np.abs(move).max())
        squares = np.linalg.eigvalsh(hessian)
        if np.abs(move).max() < 1e-10 and squares[1] > 0:
            found.append((height.sum() + (np.diff(u, append=u[0] + 2 * np.pi) ** 2).sum() / 2, squares))
    return sorted(found, key=lambda kink: kink[0])


@pytest.mark.parametrize(
    ("a", "b"), [(0, 0), (0.5, 0), (0, 0.2), (1, 0)], ids=["unforced", "double", "lopsided", "saddle off the sites"]
)
def test_the_three_point_lattice(a, b):
    def potential(u):
        sin, cos = np.sin(2 * u), np.cos(2 * u)
        return -np.cos(u) - (a * cos + b * sin) / 2, np.sin(u) + a * sin - b * cos, np.cos(u) + 2 * (a * cos + b * sin)

    (lowest, squares), *_, (highest, _) = resting_kinks(potential)
    force = {"extra": f"-{a}*sin(2*u) + {b}*cos(2*u)"} if a or b else {}
    tables = barrier(*posed("finite-difference", force), modes=6).tables
    assert tables["kink_modes"]["frequency"] == pytest.approx(np.sqrt(squares[:6]), abs=1e-8)
    assert tables["barrier"] == [pytest.approx({"barrier": highest - lowest, "mode_frequency": np.sqrt(squares[0])})]


def test_the_edge_mode_feels_the_ring():
    modes = barrier(*posed("finite-difference", {}), modes=2).tables["kink_modes"]
    assert modes["frequency"] == pytest.approx([0.245840, 0.99948], abs=1e-6)
    assert modes["band_edge"] == [1, 1] and modes["ring_length"] == [64, 64]


@pytest.mark.parametrize("scheme", ["tsuchida-two-component", "tsuchida-scalar", "hirota"])
def test_an_integrable_kink_slides_and_binds_nothing_else(scheme):
    modes = barrier(*posed(scheme, {}), modes=3).tables["kink_modes"]
    slide, first, second = modes["frequency"]
    # It reflects no wave either, so those to the left and to the right keep one frequency.
    assert slide == 0 and first > modes["band_edge"][0] and first == pytest.approx(second, abs=1e-9)


def frequency_in(t, signal):
    """Return the frequency of the highest peak in a signal's spectrum."""
    spectrum = np.abs(np.fft.rfft((signal - signal.mean()) * np.hanning(len(t)), 2**18))
    return 2 * np.pi * np.fft.rfftfreq(2**18, t[1] - t[0])[spectrum.argmax()]


def solved(scheme, case, force, t_end, **options):
    time = {"courant": 0.5} if scheme == "strauss-vazquez" else {"step": 0.125}
    return sgpipe.solve(scheme, case, spacing=1, t_end=t_end, snapshots=t_end + 1, force=force, time=time, **options)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", LABORATORY)
def test_a_small_wave_under_a_force_has_the_frequency_of_dispersion(scheme):
    force = DOUBLE | {"bias": 0.3}
    wave = next(
        row for row in dispersion(*posed(scheme, force)) if row["omega"] > 0 and np.isclose(row["k"], np.pi / 4)
    )
    # sin u + sin(2u)/2 = 0.3 at u = 0.15145, where the slope is 1.94303.
    assert wave["continuum_omega"] ** 2 == pytest.approx(1.94303 + (np.pi / 4) ** 2, abs=1e-4)
    run = solved(scheme, {"kind": "formula", "u": "0.15145 + 1e-3*cos(pi*x/4)"}, force, 200, length=8)
    signal = run.u.values @ np.cos(np.pi * run.x.values / 4)
    assert frequency_in(run.t.values, signal) == pytest.approx(wave["omega"], abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["tsuchida-two-component", "tsuchida-scalar", "speight-ward", "strauss-vazquez"])
def test_a_kink_under_a_force_rocks_at_its_mode_frequency(scheme):
    measured = barrier(*posed(scheme, DOUBLE))
    (row,) = measured.tables["barrier"]
    assert (row["barrier"] is None) == ("tsuchida" in scheme) == bool(measured.notes)
    # Damping lets the kink settle. It then fades, and a small kick follows.
    force = {"damping": "0.3*(1 - tanh(t - 150))/2", "extra": "-sin(2*u)/2 + 1e-3*(1 - cos(u))*exp(-(t - 170)^2)"}
    run = solved(scheme, {"kind": "kink", "position": 0.25}, force, 500, length=33).sel(t=slice(180, None))
    position = np.sin(run.u.values / 2) ** 2 @ run.x.values
    assert frequency_in(run.t.values, position) == pytest.approx(row["mode_frequency"], abs=3e-4)


@pytest.mark.parametrize("scheme", ["numerov", "spectral", "finite-difference-4"])
def test_a_heavier_mass_is_a_coarser_lattice(scheme):
    (heavy,) = barrier(*posed(scheme, {"extra": "-3*sin(u)"}, 0.5)).tables["barrier"]
    (coarse,) = barrier(*posed(scheme, {})).tables["barrier"]
    assert heavy == pytest.approx({name: 2 * value for name, value in coarse.items()})


@pytest.mark.parametrize(
    ("force", "code", "reason"),
    [
        ({"damping": 0.1}, "under-force", "damping"),
        ({"damping": 0.1, "temperature": 0.1}, "under-force", "noise"),
        ({"extra": "sin(u)*sech(x)"}, "under-force", "depends on x"),
        ({"extra": "sin(u)/L"}, "under-force", "depends on L"),
        ({"extra": "0.1*abs(sin(u))"}, "under-force", "corner"),
        ({"bias": 1.5}, "no-vacuum", "no vacuum"),
        ({"extra": "2*sin(u)"}, "no-vacuum", "no stable vacuum"),
        ({"bias": 0.1}, "no-static-kink", "drives a kink"),
        ({"extra": "-0.1*u"}, "no-static-kink", "periodic"),
        ({"extra": "0.9999*sin(u)"}, "too-wide", "too wide"),
    ],
)
def test_other_forces_are_declined(force, code, reason):
    measured = barrier(*posed("finite-difference", force))
    (note,) = measured.notes
    assert measured.tables["barrier"] == [{"barrier": None}] and note.code == code and reason in note.text
    if code in ("under-force", "no-vacuum"):
        with pytest.raises(sgpipe.InputError, match=reason):
            dispersion(*posed("finite-difference", force))
