"""The local charges of the lattices with a Lax pair."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import analyse, table, write_study

import sgpipe
from sgpipe.continuum.ring import sites
from sgpipe.measures.charges import spin_three
from sgpipe.measures.lattice_charges import lattice_charges
from sgpipe.runs.spec import RunSpec
from sgpipe.study.plan import plan_file

LABORATORY = ["tsuchida-two-component", "tsuchida-scalar", "izergin-korepin", "hirota"]
GENERIC = {"kind": "formula", "u": "1 + 1.5*sin(2*pi*x/L)", "u_t": "0.5 + 1.5*cos(4*pi*x/L + 1)"}
KINK = {"kind": "kink", "velocity": 0.5}
PLUGIN = """
import numpy as np
from sgpipe.schemes.tsuchida_two_component import TsuchidaTwoComponent

class Mine(TsuchidaTwoComponent):
    name = "mine"

    def lax_pairs(self, u, v, lam):
        (space, time), = super().lax_pairs(u, v, {lam})
        return [(np.array(space) * np.array([{factor}], object), time)]
"""


def measured(scheme, case, spacing, length, t_end=0.5, plugins=(), **time):
    time = {"step": 0.05, "estimate": False} | time
    run = sgpipe.solve(
        scheme, case, spacing=spacing, length=length, t_end=t_end, snapshots=2, time=time, plugins=plugins
    )
    given = json.loads(run.parameters) | {"plugin": plugins[0] if plugins else None}
    found = lattice_charges(run, RunSpec.from_json(json.dumps(given)))
    first = {}
    for row in found.tables["lattice_charges"]:
        if row["t"] == 0:
            first.setdefault(row["zero"], []).append(row["charge"])
    return run, first, found.columns.get("lattice_charge_change")


def of_a_kink(p_0, p):
    """The series of ln|(p₀ exp ε − p)/(p₀ exp ε + p)|, from those of ln|1 ± r exp(±ε)| with r < 1."""
    n, direction = np.arange(1, 400, 2.0), np.sign(p - p_0)
    terms = -2 * min(p / p_0, p_0 / p) ** n / n
    return [(terms * (direction * n) ** j).sum() / factorial for j, factorial in enumerate([1, 1, 2, 6, 24])]


@pytest.mark.parametrize("scheme", LABORATORY)
@pytest.mark.parametrize("kind", ["kink", "antikink"])
def test_an_exact_kink(scheme, kind):
    run, charges, _ = measured(scheme, KINK | {"kind": kind, "start": "lattice"}, 0.5, 64)
    scale, direction = abs(RunSpec.from_json(run.parameters).scheme.lax_scale), -1 if scheme == "hirota" else 1
    assert len(charges) == 2
    for zero, found in charges.items():
        expected = of_a_kink((zero / scale) ** direction, 3**-0.5) * direction ** np.arange(5)
        assert found == pytest.approx(expected, abs=1e-10)


def test_a_long_ring_keeps_the_digits():
    _, charges, _ = measured("tsuchida-two-component", KINK | {"start": "lattice"}, 0.5, 1280)
    assert list(charges) == pytest.approx([0.5, 32])
    assert charges[max(charges)] == pytest.approx(
        [-0.14458894, 0.14509326, -0.07330628, 0.02520038, -0.00688048], abs=1e-8
    )


@pytest.mark.parametrize(
    ("scheme", "factor", "side"), [*((name, 16, 1) for name in LABORATORY[:3]), ("tsuchida-tt-xt", 8, -1)]
)
def test_the_first_charges_are_the_energy_and_the_momentum(scheme, factor, side):
    run, charges, _ = measured(scheme, KINK, 0.25, 48)
    energy, momentum = float(run.energy[0]), side * float(run.momentum[0])
    found = [-factor * charges[zero][0] / 0.25 for zero in sorted(charges)]
    assert found == pytest.approx([energy + momentum, energy - momentum], abs=1e-9)


@pytest.mark.parametrize(("scheme", "zeros"), [("tsuchida-xt-xx", 2), ("orfanidis", 1)])
def test_each_pair_of_a_characteristic_lattice_has_one_zero(scheme, zeros):
    _, charges, _ = measured(scheme, KINK, 0.05, 48)
    # The kink's share is 8p or 8/p, and its p is that of the laboratory.
    found = [-8 * series[0] / 0.05 for series in charges.values()]
    assert len(found) == zeros and all(min(abs(e / 8 - 3**0.5), abs(e / 8 - 3**-0.5)) < 2e-3 for e in found)


def test_their_differences_tend_to_the_charges_of_spin_three():
    x = 2 * np.pi * sites(16, 128) / 16
    limits = spin_three(1 + 1.5 * np.sin(x), 0.5 + 1.5 * np.cos(2 * x + 1), 16, 0)
    found = []
    for count in (64, 128, 256, 512):
        (small, low), (large, high) = measured("tsuchida-two-component", GENERIC, 16 / count, 16)[1].items()
        found.append([4 * (large / 4) ** 3 * (high[0] + high[1]), 4 * (low[0] - low[1]) / (small / 4) ** 3])
    assert np.array(found)[:3, 0] == pytest.approx([-62.362, -62.764, -62.866], abs=1e-3)
    errors = np.array(found) - limits
    assert np.log2(errors[2] / errors[3]) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("scheme", [*LABORATORY, "tsuchida-tt-xt", "tsuchida-xt-xx", "orfanidis"])
def test_they_hold_through_a_collision(scheme):
    pair = {"kind": "kink-antikink", "velocity": 0.5, "collision_time": 3}
    assert measured(scheme, pair, 0.25, 64, t_end=6)[2] < 1e-12


@pytest.mark.parametrize("scheme", LABORATORY[:3])
def test_only_an_accurate_step_keeps_them(scheme):
    assert measured(scheme, GENERIC, 0.5, 16, t_end=100)[2] < 1e-11
    assert measured(scheme, GENERIC, 0.5, 16, t_end=100, order=2)[2] > 1e-5


def test_the_vacuum_has_no_relative_change():
    _, charges, change = measured("hirota", {"kind": "formula", "u": "1e-9*cos(2*pi*x/L)", "u_t": "0"}, 0.5, 16)
    assert change is None and np.abs(list(charges.values())).max() < 1e-13


@pytest.mark.usefixtures("folder")
def test_a_plugin_with_another_parameter_and_a_scalar_factor():
    Path("mine.py").write_text(PLUGIN.format(lam="2j * lam", factor="3 + lam"))
    _, charges, _ = measured("mine", KINK | {"start": "lattice"}, 0.5, 64, plugins=["mine.py"])
    assert list(charges) == pytest.approx([0.25, 16])
    assert charges[max(charges)] == pytest.approx(of_a_kink(8, 3**-0.5), abs=1e-10)


@pytest.mark.usefixtures("folder")
def test_a_lax_matrix_of_another_form_is_declined():
    Path("mine.py").write_text(PLUGIN.format(lam="lam + 0.5", factor="1"))
    with pytest.raises(sgpipe.InputError, match="polynomial in λ and 1/λ"):
        measured("mine", KINK, 0.5, 48, plugins=["mine.py"])


@pytest.mark.slow
@pytest.mark.usefixtures("folder")
def test_in_a_study():
    cases = {"ring": KINK, "segment": KINK | {"ends": "free"}, "damped": KINK | {"force": {"damping": 0.1}}}
    analyse(schemes=["hirota", "finite-difference"], spacings=0.5, cases=cases, analyses="lattice_charges")
    notes = table("measure_notes").set_index(["scheme", "case"]).note_code
    assert notes["hirota"].to_dict() == {"segment": "with-ends", "damped": "under-force"}
    assert notes["finite-difference", "ring"] == "no-lax-pair"
    rows = table("lattice_charges")
    assert len(rows) == len(rows.drop_duplicates(["t", "zero", "power"])) == 20 and set(rows.t) == {0, 2}
    assert table("measures").lattice_charge_change.dropna().item() < 1e-12
    with pytest.raises(sgpipe.InputError, match="Lax pair"):
        plan_file(write_study(analyses="lattice_charges"))
