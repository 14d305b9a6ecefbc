import re
import tarfile

import numpy as np
import pytest
from helpers import CASES, DATA, ROOT, command, documented_plugin, final_error, run_times, table, tables_only

import sgpipe
from sgpipe.cli import main
from sgpipe.schemes.registry import load_plugin
from sgpipe.verification.checks import verify


@pytest.mark.slow
def test_the_documented_example_from_verify_to_report_and_through_an_edit(folder):
    assert len(documented_plugin().splitlines()) <= 40
    (folder / "blend.py").write_text(documented_plugin())
    page = (ROOT / "docs" / "extending.md").read_text()
    (folder / "blend.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL).group(1))
    assert main(["verify", "--plugin", "blend.py"]) == 0
    command("sgpipe", "run", "blend.yaml")
    orders = table("orders", "blend").query("scheme == 'blend'")
    assert orders["scheme.theta"].tolist() == [0, 1] and set(orders.verdict) == {"ok"}
    assert orders.order.tolist() == pytest.approx([2, 4], abs=0.05)
    # At theta = 0 it is the three-point lattice.
    assert table("errors", "blend").error_max[:3].tolist() == pytest.approx([3.4508e-2, 8.73e-3, 2.1652e-3], rel=1e-3)
    assert "blend: order 2.0" in (folder / "results/blend/report.html").read_text()

    before = run_times("blend")
    (folder / "blend.py").write_text(documented_plugin().replace("self.theta / 12", "self.theta / 6"))
    tables_only(study="blend.yaml")
    assert {path.parts[3] for path, time in run_times("blend").items() if time != before[path]} == {"blend"}
    assert table("orders", "blend").order[:2].tolist() == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("self.average(sin(u))", "self.average(sine(u))", 20, "NameError"),
        ("from numpy import sin", "from math import sin", 20, "from numpy, not from math"),
        ("dt(u) == v,", "dt(u) == (v if u > 0 else -v),", 19, "cannot compare"),
        ("dt(u) == v,", "u * dt(u) == v,", 19, "constant real coefficients"),
        ("dt(u) == v,", "dt(u) == dt(v),", 19, "holds dt"),
        ("dt(u) == v,", "dt(u) == v[30],", 19, "the limit is 8"),
        ("dt(u) == v,", "dt(u) == v.next,", 16, "belong to a scheme that has `step`"),
        ("dt(u) == v,", "", 16, "one `dt(...) == ...` for each field"),
        ("self.dx**2", "self.dx^2", 17, "**"),
        ("def equations(self, u, v):", "def equations(self, u, v)", 16, "SyntaxError"),
        ("def equations(self, u, v):", "def equations(self, u):", 16, "2 arguments"),
        ("data.u_t(x)]", "data.v(x)]", 24, "AttributeError"),
        ("[data.u(x), data.u_t(x)]", "data.u(x)", 23, "for each field"),
        ("data.u_t(x)]", "data.u_t(x) * float('nan')]", 23, "not finite"),
        ("sin(u)", "__import__('numpy').floor(u)", 20, "it can use sin"),
        ("    def start", "    def __init__(self): ...\n    def start", 23, "no __init__"),
        ("    def start", "    def energy(self, u, v): return 0\n    def start", 23, "would prove nothing"),
        ("def start", "def begin", 6, "start is missing"),
        ('"blend"', '"../up"', 9, "needs a name"),
        ('"blend"', '"hirota"', 9, "is taken"),
        ('fields = ("u", "v")', 'frame = "labb"', 10, "did you mean 'lab'"),
        ('fields = ("u", "v")', "ordre = 2", 10, "did you mean 'order'"),
    ],
)
def test_a_mistake_is_reported_at_its_own_line(folder, capsys, old, new, line, message):
    assert old in documented_plugin()
    (folder / "mine.py").write_text(documented_plugin().replace(old, new))
    assert main(["verify", "--plugin", "mine.py"]) == 2
    error = capsys.readouterr().err
    assert f"mine.py, line {line}:" in error and message in error
    assert len(error.splitlines()) <= 3


def test_parameters_share_one_kernel_and_reach_solve(folder):
    (folder / "blend.py").write_text(documented_plugin())
    size = {"spacing": 0.2, "length": 96, "t_end": 6, "plugins": ["blend.py"]}
    errors = [
        final_error(sgpipe.solve({"name": "Blend", "theta": t}, CASES["kink"], **size), "kink") for t in (0, "1/2")
    ]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.02)  # the leading error goes as 1 − theta
    with pytest.raises(sgpipe.InputError, match="did you mean 'theta'"):
        sgpipe.solve({"name": "blend", "thet": 1}, CASES["kink"], **size)


THREE_FIELDS = """
from numpy import sin
from sgpipe import Scheme, dt

class Box(Scheme):
    name = "box"
    fields = ("u", "v", "w")
    order = 2

    def equations(self, u, v, w):
        mean = lambda f: (f + f[1]) / 2
        return [
            dt(u) == v,
            dt(mean(v)) == (w[1] - w) / self.dx - sin(mean(u)),
            dt(mean(w)) == (v[1] - v) / self.dx,
        ]

    def start(self, data, x):
        return data.u(x), data.u_t(x), data.u_x(x)
"""


@pytest.mark.parametrize("extra_site", [0, 1])
def test_three_fields_with_a_singular_mass_matrix(folder, extra_site):
    (folder / "box.py").write_text(THREE_FIELDS)
    runs = [
        sgpipe.solve("box", CASES["kink"], spacing=60 / (sites + extra_site), length=60, t_end=3, plugins="box.py")
        for sites in (300, 600)
    ]
    assert np.log2(final_error(runs[0], "kink") / final_error(runs[1], "kink")) == pytest.approx(2, abs=0.05)
    assert "energy" not in runs[0]


@pytest.mark.parametrize(
    ("member", "check"),
    [
        ("def u_t(self, u, v): return 2 * v", "continuum u_t"),
        ("def energy(self, u, v): return 3 * super().energy(u, v)", "continuum energy"),
        ("def energy(self, u, v): return 1.01 * super().energy(u, v)", "continuum energy"),
    ],
)
def test_verify_holds_a_plugin_to_the_continuums_values(folder, member, check):
    (folder / "mine.py").write_text(DERIVED + f"    {member}")
    assert check in [found.check for found in verify(*load_plugin(folder / "mine.py")) if found.status == "failed"]


DERIVED = """
from sgpipe.schemes.finite_difference import FiniteDifference

class Mine(FiniteDifference):
    name = "mine"
"""
SIZE = {"spacing": 0.5, "length": 40, "t_end": 1, "snapshots": 2, "plugins": ["mine.py"]}


@pytest.mark.parametrize(
    "members",
    [
        "parameters = {'dt': 1, 'step': 2, 'force': 3, 'time_order': 0}",
        "step, dt, force, steps = 1, 2, 3, 4",
        "def step(self): ...\n    def force(self, u): return 1",
    ],
)
def test_beside_equations_the_names_of_a_step_mean_nothing(folder, members):
    (folder / "mine.py").write_text(DERIVED + f"    {members}")
    mine, plain = (sgpipe.solve(name, CASES["kink"], **SIZE) for name in ("mine", "finite-difference"))
    assert np.array_equal(mine.u, plain.u)


def test_a_plugin_keeps_its_name_against_a_later_built_in_scheme(folder):
    (folder / "mine.py").write_text(DERIVED.replace('"mine"', '"numerov"'))
    mine, plain = (sgpipe.solve(name, CASES["kink"], **SIZE) for name in ("numerov", "finite-difference"))
    assert np.array_equal(mine.u, plain.u)


def test_a_plugin_needs_a_scheme_or_a_measure(folder):
    (folder / "mine.py").write_text("from sgpipe import measure\n@measure\ndef one(run): return 1")
    assert load_plugin(folder / "mine.py") == []
    (folder / "mine.py").write_text("from sgpipe import measure\ndef one(run): return 1")
    with pytest.raises(sgpipe.InputError, match="no scheme and no measure"):
        load_plugin(folder / "mine.py")


def test_a_copy_of_the_first_releases_hirota_still_runs(folder):
    with tarfile.open(DATA / "schemes.tar.xz") as archive:
        (folder / "mine.py").write_bytes(archive.extractfile("0.1/hirota.py").read().replace(b'"hirota"', b'"mine"'))
    assert main(["verify", "--plugin", "mine.py"]) == 0
    mine, built_in = (sgpipe.solve(name, CASES["kink"], **SIZE | {"t_end": 0.7}) for name in ("mine", "hirota"))
    assert np.abs(mine.u - built_in.u).max() < 1e-13


def test_equations_that_leave_the_sawtooth_open_ask_for_an_odd_number_of_sites(folder):
    (folder / "mine.py").write_text(documented_plugin().replace('{"theta": 0.5}', '{"theta": 3}'))  # (1, 2, 1)/4
    with pytest.raises(sgpipe.InputError, match="an odd number works"):
        sgpipe.solve("blend", CASES["kink"], **SIZE)
    assert final_error(sgpipe.solve("blend", CASES["kink"], **SIZE | {"spacing": 40 / 201}), "kink") < 0.01
    assert main(["verify", "--plugin", "mine.py"]) == 0
