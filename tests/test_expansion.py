"""The modified equations, against a separate derivation and against the errors of actual runs."""

import re
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import ROOT, command, documented_plugin
from scipy.integrate import solve_ivp

import sgpipe
from sgpipe.cli import main
from sgpipe.schemes import registry
from sgpipe.verification.expansion.modified_equation import expanded

LEVEL_SCHEMES = str(ROOT / "tests" / "level_schemes.py")
B = "((u_t**2 + u_x**2)*u_xx + 2*u_t*u_x*u_xt)"
TSUCHIDA = f"-(8*u_xxxx + 3*{B} - 6*c*u_xx + 6*s*u_x**2)/48"
# The order, G, S and the largest |e| of `predicted_error`, all from a separate implementation.
TERMS = {
    "finite-difference": (2, "u_xxxx/12", "0", 0.1474),
    "finite-difference-4": (4, "-u_xxxxxx/90", "0", 0.0328),
    "numerov": (4, "-u_xxxxxx/240", "0", 0.0123),
    "speight-ward": (2, "(2*u_xxxx - 3*u_x**2*u_xx - 6*c*u_xx + 3*s*u_x**2)/24", "0", 0.4800),
    "strauss-vazquez": (
        2,
        "((1 - r**2)*u_xxxx + r**2*(5*c*s - 4*c*u_xx + s*u_t**2 - s*u_x**2))/12",
        "r**2*(c*u_t - u_xxt)/6",
        0.1438,
    ),
    "hirota": (2, "(2*c*s - 4*c*u_xx - s*u_t**2 - s*u_x**2)/48", "(c*u_t + 2*u_xxt)/24", 0.1025),
    "izergin-korepin": (
        2,
        f"(16*u_xxxx + 6*{B} - 24*c*u_xx + 15*s*u_x**2 - 3*s*u_t**2 + 6*c*s)/48",
        "(u_t**3 + 3*u_t*u_x**2 + 12*u_xxt)/48",
        0.9433,
    ),
    "tsuchida-two-component": (2, TSUCHIDA, "(6*c*u_t - u_t**3 - 3*u_t*u_x**2 - 12*u_xxt)/96", 0.3942),
    "tsuchida-scalar": (2, TSUCHIDA, "(8*u_xxx + u_x**3 + 3*u_t**2*u_x - 6*c*u_x)/96", 0.3009),
    "tsuchida-xt-xx": (2, "(2*c*u_xx + s*u_x**2 - 3*u_x**2*u_xx - 2*u_xxxx)/24", None, None),
    # Its start makes u_t the mean of the data's at x ± Δ/2, which is u_t + Δ² u_xxt/8.
    "tsuchida-tt-xt": (2, "(6*c*u_xt + 3*u_t**2*u_xt + 2*u_xxxt)/24", "u_xxt/8", None),
    "orfanidis": (2, "(2*c*u_xx + s*u_x**2)/24", None, None),
}


def parsed(text):
    u = sympy.Symbol("u")
    return sympy.sympify(text.replace("B", B), {"s": sympy.sin(u), "c": sympy.cos(u)})


def same(a, b):
    return sympy.expand(parsed(a) - parsed(b)) == 0


@pytest.fixture
def expand(capsys, folder):
    def run(*words):
        assert main(["expand", *words]) == 0
        text = capsys.readouterr().out
        return dict(re.findall(r"(?m)^([GSU]\d*) = (.*)$", text)) | {"text": text}

    return run


@pytest.mark.parametrize("scheme", TERMS)
def test_the_leading_terms(scheme, expand):
    (order, g, s, _), found = TERMS[scheme], expand(scheme)
    assert f"= Δ{'²⁴'[order // 4]} G + …" in found["text"] and same(found["G"], g)
    assert same(found["S"], s) if s else "S" not in found


def test_the_spectral_method_has_no_term(expand):
    assert expand("spectral")["G"] == expand("spectral")["S"] == "0"


def test_the_papers_two_lattices_part_at_fourth_order():
    two, one = (expanded(registry.built_in()[f"tsuchida-{name}"], {}, 7) for name in ("two-component", "scalar"))
    assert sorted(two.equation) == sorted(one.equation) == [2, 4]
    assert sympy.expand(two.equation[4] - one.equation[4]) == parsed("u_xx/256")


def test_the_page_has_what_the_command_gives(expand):
    page = (ROOT / "docs" / "schemes.md").read_text(encoding="utf-8").partition("## The modified equation")[2]
    words, output = re.search(r"\$ sgpipe expand (.*)\n((?:.*\n)*?)```", page).groups()
    assert expand(*words.split())["text"] == output
    rows = re.findall(r"(?m)^\| `([\w-]+)` \| (\w*) \| `(.*?)` \| (?:`(.*)` )?\|$", page)
    assert sorted(row[0] for row in rows) == sorted(registry.built_in())
    for scheme, order, g, s in rows:
        found = expand(scheme)
        assert order == (str(TERMS[scheme][0]) if scheme in TERMS else "")
        assert same(found["G"], g) and (same(found["S"], s) if s else "S" not in found)
    assert same(expand("tsuchida-two-component")["S3"], re.search(r"S3 = `(.*?)`", page).group(1))


LENGTH, T_END = 8, 4
CASE = {"kind": "formula", "u": "1 + 1.5*sin(2*pi*x/8)", "u_t": "0.5 + cos(2*pi*x/8 + 1)"}


def predicted_error(g, s, points=80):
    """Return u, and e from e_tt − e_xx + e cos u = G, e(0) = 0 and e_t(0) = S, at T_END, by a Fourier method."""
    x, k = LENGTH * (np.arange(points) / points - 0.5), 2 * np.pi / LENGTH * np.arange(points // 2 + 1)

    def derivative(f, order):
        return np.fft.irfft((1j * k) ** order * np.fft.rfft(f))

    def on_fields(text):
        names = sorted(map(str, parsed(text).free_symbols))
        function = sympy.lambdify(names, parsed(text))
        return lambda u, u_t: (
            0 * u
            + function(
                *(0.5 if name == "r" else derivative(u_t if "t" in name else u, name.count("x")) for name in names)
            )
        )

    def right(t, y, source=on_fields(g)):  # noqa: B008
        u, u_t, e, e_t = y.reshape(4, -1)
        return np.ravel([u_t, derivative(u, 2) - np.sin(u), e_t, derivative(e, 2) - e * np.cos(u) + source(u, u_t)])

    u, u_t = 1 + 1.5 * np.sin(2 * np.pi * x / 8), 0.5 + np.cos(2 * np.pi * x / 8 + 1)
    start = np.ravel([u, u_t, 0 * u, on_fields(s)(u, u_t)])
    return solve_ivp(right, (0, T_END), start, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1].reshape(4, -1)[::2]


def final_u(scheme, spacing, **options):
    """Return u at T_END on the 40 points that the spacings 0.2, 0.1 and 0.05 share."""
    time = {"courant": 0.5} if scheme == "strauss-vazquez" else {"step": 0.025}
    run = sgpipe.solve(scheme, CASE, spacing=spacing, length=LENGTH, t_end=T_END, snapshots=2, time=time, **options)
    return run.u.values[-1, :: round(0.2 / spacing)]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [scheme for scheme, terms in TERMS.items() if terms[3]])
def test_the_modified_equation_predicts_the_error(scheme, expand):
    (order, _, _, largest), found = TERMS[scheme], expand(scheme)
    u, e = predicted_error(found["G"], found["S"])
    assert np.abs(e).max() == pytest.approx(largest, abs=6e-5)
    coarse, fine = ((final_u(scheme, dx) - u[::2]) / dx**order for dx in (0.2, 0.1))
    miss = np.abs(fine - e[::2]).max()
    assert miss < 0.0125 * largest and miss < np.abs(coarse - e[::2]).max() / 3
    if found["S"] != "0":
        assert np.abs(fine - predicted_error(found["G"], "0")[1, ::2]).max() > 0.1 * largest


@pytest.mark.slow
def test_only_one_of_the_papers_starts_has_a_term_of_third_order(expand):
    def extrapolated(scheme):
        """Return Richardson's estimates from the spacings 0.1 and 0.05, and from twice those."""
        coarse, middle, fine = (final_u(scheme, dx) for dx in (0.2, 0.1, 0.05))
        return (4 * fine - middle) / 3, (4 * middle - coarse) / 3

    u, e = predicted_error("0", expand("tsuchida-two-component")["S3"])[:, ::2]
    assert "S3" not in expand("tsuchida-scalar")
    for scheme, third in (("tsuchida-two-component", e), ("tsuchida-scalar", 0 * e)):
        fine, coarse = extrapolated(scheme) - u
        # Richardson's step leaves −Δ³ e/6 of a term Δ³ e, and this combination then removes the term in Δ⁴.
        measured = (16 * fine - coarse) / (-8 * 0.1**3 / 6)
        assert np.abs(measured - third).max() < 0.2 * np.abs(e).max()


def test_a_plugin_with_a_parameter(expand):
    Path("blend.py").write_text(documented_plugin())
    for entry, g in (("blend", "u_xxxx/24"), ("{name: blend, theta: 0.3}", "7*u_xxxx/120")):
        assert same(expand(entry, "--plugin", "blend.py")["G"], g)
    found = expand("{name: blend, theta: 1}", "--plugin", "blend.py")
    assert same(found["G"], TERMS["numerov"][1]) and found["text"].startswith("blend (theta = 1)")


def test_two_ways_to_write_the_leapfrog_have_one_expansion(expand):
    # G is u_xxxx/12 − r² u_tttt/12, and S is −r² u_ttt/6.
    u_tttt = "u_xxxx - 2*c*u_xx + s*u_x**2 + s*u_t**2 + c*s"
    for scheme in ("leapfrog", "two-level-verlet"):
        found = expand(scheme, "--plugin", LEVEL_SCHEMES)
        assert same(found["G"], f"(u_xxxx - r**2*({u_tttt}))/12") and same(found["S"], "r**2*(c*u_t - u_xxt)/6")


def plugin(right="(u[1] - 2 * u + u[-1]) / self.dx**2 - sin(u)", start="[data.u(x), data.u_t(x)]"):
    Path("mine.py").write_text(
        "from numpy import *\nfrom sgpipe import Scheme, dt\n\n"
        "class Mine(Scheme):\n    name = 'mine'\n"
        f"    def equations(self, u, v):\n        return [dt(u) == v, dt(v) == {right}]\n"
        f"    def start(self, data, x):\n        return {start}\n"
    )
    return "mine", "--plugin", "mine.py"


def test_a_start_of_first_order_shows(expand):
    found = expand(*plugin(start="[data.u(x + self.dx / 2), data.u_t(x - self.dx)]"))
    assert same(found["U"], "u_x/2") and same(found["S"], "-u_xt") and "lowers the order to 1" in found["text"]


def test_irrational_constants_that_cancel_leave_nothing(expand):
    right = "(u[1] - sqrt(2) * sqrt(2) * u + u[-1]) / self.dx**2 - sin(u) * (1 + e * self.dx**2)"
    found = parsed(expand(*plugin(right))["G"])
    assert found.coeff("u_xxxx") == pytest.approx(1 / 12) and found.coeff(parsed("s")) == pytest.approx(-np.e)


def test_a_start_on_whole_arrays_leaves_only_the_equation(expand):
    found = expand(*plugin(start="[data.u(x), roll(data.u_t(x), 1)]"))
    assert same(found["G"], "u_xxxx/12") and "S" not in found and "`start` needs whole arrays" in found["text"]


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("2 * sin(u / 2) * cos(u / 2)", "tends to u/2"),
        ("sin(u) * (1 + self.dx**2 / (2 + cos(u)))", "divides by"),
        ("sin(u) + self.dx * abs(u[1] - u)", "not smooth"),
        ("sin(u) + self.dx**2 * tanh(u)", "takes tanh"),
        ("2 * sin(u)", "and not to u_tt − u_xx + sin u = 0"),
    ],
)
def test_a_scheme_that_cannot_be_expanded_gets_the_reason(term, reason, capsys, folder):
    assert main(["expand", *plugin(f"(u[1] - 2 * u + u[-1]) / self.dx**2 - ({term})")]) == 2
    assert reason in capsys.readouterr().err


def test_latex(expand):
    text = expand("finite-difference", "--latex")["text"]
    assert r"G &= \frac{1}{12} \left(u_{xxxx}\right)" in text and text.endswith("\\end{align*}\n")


@pytest.mark.slow
def test_no_other_command_imports_sympy(folder):
    for words in (["schemes"], ["verify", "finite-difference"]):
        Path("probe.py").write_text(
            f"import sys\nfrom sgpipe.cli import main\nmain({words})\nassert 'sympy' not in sys.modules"
        )
        command("probe")
