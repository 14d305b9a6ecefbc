"""Fully discrete schemes: each kind of step against exact solutions, its own equation, and known limits."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, ROOT, analyse, exact_solution, final_error, table

import sgpipe
from sgpipe.cli import main
from sgpipe.integrators.start import initial_state
from sgpipe.runs.older_releases import stale_levels
from sgpipe.runs.solve import read_run
from sgpipe.schemes.definition.forms import lattice_of
from sgpipe.schemes.registry import available, load_plugin
from sgpipe.verification.checks import verify

PLUGIN = Path(__file__).with_name("level_schemes.py")
SCHEMES = available([PLUGIN])
METHODS = {
    "leapfrog": "explicit",
    "two-level-verlet": "explicit",
    "spectral-leapfrog": "explicit",
    "strauss-vazquez": "pointwise",
    "averaged": "banded",
    "crank-nicolson": "banded",
    "compact": "banded",
    "linearly-implicit": "banded",
    "box": "banded",
    "light-cone": "banded",
    "spectral-averaged": "fourier",
}
PAIR = {"kind": "solitons", "members": [CASES["kink"] | {"position": -3}, CASES["breather"] | {"position": 2}]}


def solve(scheme, case=CASES["kink"], courant=0.5, **keys):
    keys = {"spacing": 0.25, "length": 48, "t_end": 2, "snapshots": 3, "time": {"courant": courant}} | keys
    return sgpipe.solve(scheme, case, **({"plugins": [PLUGIN]} | keys))


def documented():
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("name", METHODS)
def test_u_and_u_t_converge_at_every_snapshot(name):
    errors = []
    for sites in (301, 601):
        run = solve(name, spacing=60 / sites, length=60, snapshots=21, time={"step": 30 / (sites - 1)})

        def exact(delay, run=run):
            return exact_solution("kink", run.frame, run.x.values, run.t.values[:, None] + delay)

        rate = (8 * (exact(1e-3) - exact(-1e-3)) - exact(2e-3) + exact(-2e-3)) / 12e-3
        errors.append([np.abs(run.u - exact(0)).max(), np.abs(run.u_t - rate).max()])
    order = 4 if name == "compact" else 2
    assert np.log2(np.divide(*errors)) == pytest.approx([order, order], abs=0.15)
    assert lattice_of(SCHEMES[name], 0.1).traced.step.method == METHODS[name]


@pytest.mark.parametrize("name", ["averaged", "crank-nicolson", "box", "spectral-leapfrog"])
def test_verify_passes(name):
    assert [check for check in verify(SCHEMES[name]) if check.status == "failed"] == []


def test_the_energy_of_strauss_vazquez_holds_over_ten_thousand_steps():
    run = solve("strauss-vazquez", PAIR, t_end=1250, time={"courant": 0.5, "estimate": False})
    assert run.steps == 10_000
    # A random walk of the rounding in u_t. The kink laps the ring, so u grows.
    rounding = np.finfo(float).eps * np.abs(run.u.values).max() / run.time_step * np.sqrt(run.steps)
    assert np.ptp(run.energy_sampled.values) < 2 * rounding < 1e-12 * run.energy[0]
    assert np.ptp(run.continuum_energy_sampled.values) > 1e-4 * run.energy[0]


def test_strauss_vazquez_is_the_printed_scheme_with_the_usual_start():
    run = solve("strauss-vazquez", PAIR, snapshots=17)
    u, dt, dx = run.u.values, 0.125, 0.25
    u = np.concatenate([[u[1] - 2 * dt * run.u_t.values[0]], u])
    after, now, before = u[2:, 1:-1], u[1:-1], u[:-2, 1:-1]
    left = (after - 2 * now[:, 1:-1] + before) / dt**2 - np.diff(now, 2) / dx**2
    assert np.abs(left * (after - before) - (np.cos(after) - np.cos(before))).max() < 1e-11
    rate = (sgpipe.exact(PAIR, run.x.values, 1e-5) - sgpipe.exact(PAIR, run.x.values, -1e-5)) / 2e-5
    assert run.u_t.values[0] == pytest.approx(rate, abs=1e-8)


@pytest.mark.parametrize("sites", [8, 9, 192, 193])
def test_an_implicit_scheme_obeys_its_equation_at_a_courant_number_of_two(sites):
    case, dx = {"kind": "formula", "u": "2*pi*x/L + sin(4*pi*x/L)", "u_t": "cos(2*pi*x/L)"}, 0.25
    u = solve("averaged", case, courant=2, length=sites * dx, t_end=20, snapshots=41).u.values
    after, now, before = u[2:], u[1:-1], u[:-2]
    mean, half = (after + before) / 2, (after - before) / 2
    ring = np.hstack([mean[:, -1:] - 2 * np.pi, mean, mean[:, :1] + 2 * np.pi])
    right = np.diff(ring, 2) / dx**2 - np.sin(mean) * np.sinc(half / np.pi)
    assert np.abs((after - 2 * now + before) / (2 * dx) ** 2 - right).max() < 2e-14 * np.abs(u).max() / dx**2


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("leapfrog", 2 / np.sqrt(1 + 4 / 0.25**2)),
        ("spectral-leapfrog", 2 / np.sqrt(1 + (np.pi / 0.25) ** 2)),
        ("strauss-vazquez", 2 / np.sqrt(4 / 0.25**2 - 1)),
        ("linearly-implicit", 2),
    ],
)
def test_a_step_beyond_the_limit_is_refused_with_the_limit(name, limit):
    with pytest.raises(sgpipe.InputError, match=f"needs a step below {limit:.4g} "):
        solve(name, t_end=2.002 * limit, time={"step": 1.001 * limit})
    assert solve(name, t_end=1.998 * limit, time={"step": 0.999 * limit}).status == "ok"


def test_the_time_error_covers_the_distance_to_the_lattice_in_continuous_time():
    truth = solve("finite-difference", PAIR, time={"tolerance": 1e-10})
    for name in ("strauss-vazquez", "crank-nicolson"):
        run = solve(name, PAIR)
        assert 1 < run.time_error / np.abs(run.u - truth.u).max() < 3


def test_the_keys_of_time():
    plain = solve("strauss-vazquez", time=None)
    assert plain.time_step == 0.125
    assert solve("strauss-vazquez", time={"courant": 0.5, "integrator": "verlet"}).fingerprint == plain.fingerprint
    with pytest.raises(sgpipe.InputError, match="no tolerance can choose it"):
        solve("strauss-vazquez", time={"tolerance": 1e-6})
    with pytest.raises(sgpipe.InputError, match="an odd number works"):
        solve("box")


@pytest.mark.parametrize("name", ["strauss-vazquez", "crank-nicolson", "hirota"])
def test_a_restored_stepper_goes_on_bit_for_bit(name):
    keys = {"length": 24, "t_end": 8, "snapshots": 2, "ends": "free", "force": {"damping": 0.1, "bias": "sin(t)/9"}}
    spec = read_run(name, CASES["kink"], 0.25, keys, [PLUGIN])
    first, second = (
        spec.method.stepper(spec.method.system(), initial_state(spec.method), spec.method.lattice.dt, None)
        for _ in range(2)
    )
    first.advance(7)
    first.observe(12.3 if spec.scheme.name == "hirota" else 7)
    second.restore(first.save())
    seen = []
    for stepper in (first, second):
        stepper.advance(0 if spec.scheme.name == "hirota" else 33)
        seen.append(stepper.observe(14.6 if spec.scheme.name == "hirota" else 40))
    assert np.array_equal(seen[0].u_t, seen[1].u_t) and seen[0].sums == seen[1].sums and seen[0].sums["work"]


@pytest.mark.parametrize("name", ["strauss-vazquez", "crank-nicolson"])
def test_a_file_continues_its_run_exactly_at_the_same_step_only(folder, name):
    whole, case = solve(name, PAIR, t_end=4), {"kind": "file", "path": "half.nc"}
    solve(name, PAIR).to_netcdf("half.nc")
    assert np.abs(solve(name, case).u[-1] - whole.u[-1]).max() < 1e-13
    other = solve(name, case, courant=0.25)
    assert "state-rebuilt" in other.notice_codes and np.abs(other.u[-1] - whole.u[-1]).max() < 0.02


@pytest.mark.parametrize("name", ["strauss-vazquez", "hirota"])
@pytest.mark.parametrize(("bias", "later"), [("a * cos(2*pi*x/L)", -0.4), ("a * cos(t)", 0.4)])
def test_a_run_that_goes_on_under_another_value_of_its_force_keeps_its_order(folder, name, bias, later):
    def second_leg(scheme, spacing, **time):
        keys, path = {"spacing": spacing, "length": 32, "force": {"bias": bias}, **time}, f"{scheme}{spacing}.nc"
        solve(scheme, CASES["kink"] | {"parameters": {"a": 0.4}}, **keys).to_netcdf(path)
        return solve(scheme, {"kind": "file", "path": path, "parameters": {"a": later}}, **keys)

    truth = second_leg("spectral", 0.125, time={"step": 0.1}).u.values[-1]
    errors = [np.abs(second_leg(name, 0.125 / n).u.values[-1, ::n] - truth).max() for n in (1, 2)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_levels_are_kept_under_the_same_force_and_a_run_that_kept_others_is_flagged(folder):
    keys = {"force": {"bias": "a * sech(x)"}, "length": 48, "t_end": 2, "snapshots": 3}
    kink = CASES["kink"] | {"parameters": {"a": 0.4, "unused": 1}}
    solve("strauss-vazquez", kink, **keys).to_netcdf("half.nc")
    same, other = ({"kind": "file", "path": "half.nc", "parameters": {"a": a}} for a in (0.4, 0.5))
    whole = solve("strauss-vazquez", kink, **keys | {"t_end": 4})
    assert np.abs(solve("strauss-vazquez", same, **keys).u[-1] - whole.u[-1]).max() < 1e-13
    codes = solve("strauss-vazquez", other, **keys).notice_codes.split()
    assert stale_levels(read_run("strauss-vazquez", same, 0.25, keys), []) is None
    assert stale_levels(read_run("strauss-vazquez", other, 0.25, keys), codes) is None
    assert stale_levels(read_run("strauss-vazquez", other, 0.25, keys), []).needs_attention


# The continuum has u(0, 6) = 6.11237898 under this force, by a spectral run.
FORCE = {
    "bias": "0.1 + 0.2*sin(0.9*t)*cos(2*pi*x/L)",
    "extra": "-(0.2 + 0.1*cos(u))*u_t + 0.1*u_x - 0.3*sech(x)^2*sin(u) - 0.15*sin(2*u)",
}


@pytest.mark.parametrize(
    ("name", "order"), [("hirota", 2), ("strauss-vazquez", 2), ("crank-nicolson", 2), ("leapfrog", 2), ("numerov", 4)]
)
def test_order_and_energy_balance_under_a_force(name, order):
    case, time = CASES["kink"] | {"position": -1}, {"step": 0.05} if name == "numerov" else None
    runs = [solve(name, case, spacing=dx, t_end=6, force=FORCE, time=time) for dx in (0.2, 0.1, 0.05)]
    values = [float(run.u[-1].sel(x=0, method="nearest")) for run in runs]
    assert values[2] + (values[2] - values[1]) / (2**order - 1) == pytest.approx(6.11237898, abs=2e-6)
    for field in ("u", "u_t"):
        coarse, middle, fine = (run[field].values[-1, :: 2**i] for i, run in enumerate(runs))
        assert np.log2(np.abs(coarse - middle).max() / np.abs(middle - fine).max()) == pytest.approx(order, abs=0.1)
    if name == "hirota":  # from a separate program, which solves each diamond by Newton's method
        assert values[0] == pytest.approx(6.113130, abs=1e-6)
    if "energy" in runs[0]:
        assert np.ptp((runs[0].energy_sampled - runs[0].work_sampled).values) < 1e-11 < 1 < abs(runs[0].work[-1])


def test_hirota_interpolates_under_a_force_without_levels_before_the_start():
    keys = {"t_end": 0.6, "snapshots": 9, "force": {"damping": 0.5, "bias": "sqrt(t)^4"}}
    truth, run = solve("spectral", **keys, time=None), solve("hirota", **keys, spacing=0.125)
    assert np.abs(run.u.values[:, ::2] - truth.u.values).max() < 2e-3 and 0 < run.time_error < 1e-4


@pytest.mark.parametrize(("name", "order"), [("hirota", 2), ("strauss-vazquez", 2), ("numerov", 4)])
def test_a_kink_at_a_free_end_is_half_of_a_collision(name, order):
    u = "4*atan(sinh(-0.9/sqrt(0.91)) / (0.3*cosh(x/sqrt(0.91))))"
    rate = "4/sqrt(0.91)*cosh(0.9/sqrt(0.91))/cosh(x/sqrt(0.91))"
    case = {"kind": "formula", "u": u, "u_t": f"{rate} * cos({u}/4)^2"}
    runs = [solve(name, case, spacing=dx, x_min=0, length=24, t_end=6, ends="free") for dx in (0.2, 0.1)]
    assert np.log2(np.divide(*(final_error(run, "collision") for run in runs))) == pytest.approx(order, abs=0.1)
    assert np.ptp(runs[0].energy_sampled.values) < 1e-10 and not runs[0].needs_attention


def test_the_documented_example(folder, capsys):
    assert len(documented().splitlines()) < 20
    (folder / "mine.py").write_text(documented())
    assert main(["verify", "--plugin", "mine.py"]) == 0
    assert "up to courant 1.02" in capsys.readouterr().out
    mine = solve("my-strauss-vazquez", plugins=["mine.py"])
    assert np.abs(mine.u - solve("strauss-vazquez").u).max() < 1e-12


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("u.next", "u", 15, "must hold the `.next`"),
        ("2 * u + u.previous", "2 * u + u.previous.previous", 15, "three levels at most"),
        ("u.previous) / 2\n", "u.prev) / 2\n", 12, "AttributeError"),
        ("u_tt ==", "u_tt -", 11, "one `... == ...` for each field"),
        ("u_tt ==", "__import__('sgpipe').dt(u.next) ==", 15, "holds dt"),
        ("order = 2", "time_order = 0", 9, "time_order must be a positive"),
        ("order = 2", "timeorder = 2", 9, "did you mean 'time_order'"),
        ("order = 2", "parameters = {'dt': 1}", 9, "cannot name a parameter"),
        ("order = 2", "frame = 'tt-xt'", 11, "need a `start`"),
        ("order = 2", "def start(self, data, x): return [x, x, x]", 9, "and then at t = dt"),
        ("def step", "def equations", 6, "start is missing"),
        ("def step", "def move", 6, "has `step` or `advance` in its place"),
    ],
)
def test_a_mistake_is_reported_at_its_own_line(folder, capsys, old, new, line, message):
    assert old in documented()
    (folder / "mine.py").write_text(documented().replace(old, new))
    assert main(["verify", "--plugin", "mine.py"]) == 2
    error = capsys.readouterr().err
    assert f"mine.py, line {line}:" in error and message in error


EULER = """
from numpy import sin
from sgpipe import Scheme

class Euler(Scheme):
    name = "euler"

    def step(self, u, v):
        return [u.next == u + self.dt * v, v.next == v + self.dt * ((u[1] - 2 * u + u[-1]) / self.dx**2 - sin(u))]

    def start(self, data, x):
        return [data.u(x), data.u_t(x)]
"""


def test_a_scheme_that_is_never_stable(folder):
    (folder / "euler.py").write_text(EULER)
    with pytest.raises(sgpipe.InputError, match="grow at any step"):
        solve("euler", plugins=["euler.py"])
    assert "linear stability" in [c.check for c in verify(*load_plugin(folder / "euler.py")) if c.status == "failed"]


def test_a_step_that_cannot_be_solved_fails_the_run(folder):
    (folder / "mine.py").write_text(documented().replace("sinc(half / pi)", "sinc(half / pi) * (1 - half**2) ** 0.5"))
    with pytest.raises(sgpipe.RunFailed) as failure:
        solve("my-strauss-vazquez", {"kind": "formula", "u": 0, "u_t": "40*sech(x)"}, plugins=["mine.py"])
    assert failure.value.run.failure_code in ("no-convergence", "too-steep")


@pytest.mark.parametrize("time", [{}, {"integrator": ["gauss", "dop853"], "step": 0.1}])
def test_a_fully_discrete_scheme_is_compared_with_the_baseline_and_names_no_integrator(folder, time):
    analyse(schemes="strauss-vazquez", baseline="finite-difference", spacings=0.4, time=time)
    own, other, *_ = table("errors").sort_values(["scheme", "time_error"], ascending=[False, True]).to_dict("records")
    assert own["scheme"] == "strauss-vazquez" and not isinstance(own.get("time.integrator"), str)
    ratio = table("baseline").set_index("run").error_ratio[own["run"]]
    assert ratio == pytest.approx(own["error_max"] / other["error_max"])
