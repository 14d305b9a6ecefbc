"""The rest of Tsuchida's paper (arXiv:2512.22919), typed again from its printed equations."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import cos, sin

import sgpipe
from sgpipe.continuum.ring import sites
from sgpipe.integrators.gauss import Gauss
from sgpipe.integrators.system import System
from sgpipe.schemes.definition.forms import lattice_of
from sgpipe.schemes.registry import built_in

a, b, c, d, lam, dx = sp.symbols("a b c d lambda Delta")
Z, J = sp.diag(-1, 1), sp.Matrix([[0, 1], [-1, 0]])


def reflection(angle):
    return sp.Matrix([[cos(angle), sin(angle)], [sin(angle), -cos(angle)]])


def rotation(angle):
    return cos(angle) * sp.eye(2) - sin(angle) * J


def size_at_random_point(matrix):
    names = sorted(matrix.free_symbols, key=str)
    with mpmath.workdps(40):
        point = map(mpmath.mpf, np.random.default_rng(7).uniform(0.3, 1.7, len(names)))
        return max(abs(entry) for entry in sp.lambdify(names, list(matrix), "mpmath")(*point))


u, u_t, u_x, u_tt, u_xt, u_xx = sp.symbols("u u_t u_x u_tt u_xt u_xx")
_mixed = lam * Z - (c * u_t + d * u_x) / (2 * (a * d + b * c)) * J
_lab = a * lam * Z - (u_t + u_x) / 4 * J
CONTINUUM = {
    "2.6": (lam * Z - u_x / 2 * J, -reflection(u) / (4 * lam), u_xt - sin(u)),
    "2.7": (
        a * _mixed + c / lam * reflection(u),
        b * _mixed - d / lam * reflection(u),
        a * c * u_tt + (a * d - b * c) * u_xt - b * d * u_xx - 4 * (a * d + b * c) ** 2 * sin(u),
    ),
    "3.3": (
        c / lam * reflection(u),
        -lam / (4 * c) * Z - (u_t - u_x) / 2 * J + c / lam * reflection(u),
        u_xt - u_xx - sin(u),
    ),
    "4.3": (
        -b * lam * Z + u_t / 2 * J - reflection(u) / (4 * b * lam),
        b * lam * Z - u_t / 2 * J,
        u_tt + u_xt - sin(u),
    ),
    "5.3": (_lab - reflection(u) / (16 * a * lam), _lab + reflection(u) / (16 * a * lam), u_tt - u_xx + sin(u)),
}


def derivative(matrix, changes):
    return sum((matrix.diff(name) * change for name, change in changes.items()), sp.zeros(2))


def solved(equation, unknown):
    """For an equation that is linear in the unknown."""
    return {unknown: -equation.subs(unknown, 0) / equation.diff(unknown)}


@pytest.mark.parametrize("number", CONTINUUM)
def test_continuum_lax_pair(number):
    space, time, equation = CONTINUUM[number]
    curvature = derivative(space, {u: u_t, u_t: u_tt, u_x: u_xt}) - derivative(time, {u: u_x, u_t: u_xt, u_x: u_xx})
    curvature += space * time - time * space
    assert size_at_random_point(curvature) > 1e-3
    assert size_at_random_point(curvature.subs(solved(equation, u_xx if number == "5.3" else u_xt))) < 1e-35


# Four consecutive sites, and their time derivatives.
U, R = sp.symbols("u0:4"), sp.symbols("r0:4")


def slope(n):
    return sin((U[n + 1] - U[n]) / 2)


def force(n):
    return sin((U[n + 1] + U[n]) / 2)


def assert_zero_curvature(space, n, corner, equation, unknown):
    left, right = (b * lam * Z + corner[m] * J - d / lam * reflection(U[m]) for m in (n, n + 1))
    curvature = derivative(space, dict(zip(U, R, strict=True))) - right * space + space * left
    assert size_at_random_point(curvature) > 1e-3
    assert size_at_random_point(curvature.subs(solved(equation, unknown))) < 1e-35


def test_general_coefficients_3_5():
    f = {n: dx * b * force(n - 1) - (R[n] + R[n - 1]) / 4 - d / dx * slope(n - 1) for n in (1, 2)}
    equation = R[2] - R[0] + 4 * d / dx * (slope(1) - slope(0)) + 4 * dx * b * (force(1) + force(0))
    assert_zero_curvature(sp.eye(2) + dx / lam * reflection((U[2] + U[1]) / 2), 1, f, equation, R[2])


def test_general_coefficients_3_8():
    g = {n: dx * a * d * force(n - 1) - (R[n] - R[n - 1]) / 4 - b / (dx * a) * slope(n - 1) for n in (1, 2)}
    equation = R[2] - R[0] - 4 * b / (dx * a) * (slope(1) - slope(0)) - 4 * dx * a * d * (force(1) + force(0))
    assert_zero_curvature(lam * dx * a * Z + rotation((U[2] - U[1]) / 2), 1, g, equation, R[2])


def test_general_coefficients_5_12():
    """Sites 0 to 3 are the paper's 2n − 2 to 2n + 1. Each f comes from the link to its left."""
    f = {n: -(R[n] - R[n - 1]) / 4 + b / (dx * a) * slope(n - 1) - dx * a * d * force(n - 1) for n in (1, 3)}
    f[2] = -(R[2] + R[1]) / 4 + d / dx * slope(1) - dx * b * force(1)
    first = (R[3] + R[1]) / 4 + b / (dx * a) * slope(2) + dx * a * d * force(2) - d / dx * slope(1) + dx * b * force(1)
    second = (R[2] + R[0]) / 4 - d / dx * slope(1) - dx * b * force(1) + b / (dx * a) * slope(0) - dx * a * d * force(0)
    assert_zero_curvature(sp.eye(2) - dx / lam * reflection((U[2] + U[1]) / 2), 1, f, second, R[2])
    assert_zero_curvature(-lam * dx * a * Z + rotation((U[3] - U[2]) / 2), 2, f, first, R[3])


STEP, SPACING = 0.002, 0.25


def rate(values):
    """A central difference of order 4, which drops two snapshots at each end."""
    return (values[:-4] - 8 * values[1:-3] + 8 * values[3:-1] - values[4:]) / (12 * STEP)


def dense_run(scheme, frame, level):
    case = {"kind": "formula", "frame": frame, "u": f"{level} + sin(2*pi*x/L + 1)", "u_t": "0.7*cos(4*pi*x/L)"}
    size = {"spacing": SPACING, "length": 16, "t_end": 500 * STEP, "snapshots": 501}
    return sgpipe.solve(scheme, case, time={"step": STEP}, **size).u.values


def right(values):
    return np.roll(values, -1, axis=-1)


def left(values):
    return np.roll(values, 1, axis=-1)


def test_our_solution_obeys_the_printed_4_7():
    u = dense_run("tsuchida-tt-xt", "tt-xt", "pi")
    u, u_t, u_tt = u[4:-4], rate(u)[2:-2], rate(rate(u))
    term = (u_tt - np.sin(u)) / np.sqrt(1 - SPACING**2 / 4 * u_t**2 - SPACING**2 / 2 * np.cos(u))
    assert np.abs(term).max() > 0.1
    assert np.abs(right(term) + term + 2 / SPACING * (right(u_t) - u_t)).max() < 1e-8


def test_our_solution_obeys_the_printed_6_10():
    full, dx = dense_run("tsuchida-scalar", "lab", "0"), SPACING
    u, total = full[2:-2], rate(right(full) + full)
    quarter, mean = (right(u) - u) / 4, (right(u) + u) / 2
    root = np.sqrt(1 + dx**2 / 8 * np.cos(mean) - dx**2 * total**2 / (64 * np.cos(quarter) ** 2))
    z = (-dx * total / 8 * np.tan(quarter) + np.cos(quarter) * root)[2:-2]
    braces = np.sin(quarter) * root
    sines = (np.sin(right(u)) + np.sin(u) + 2 * np.sin(mean))[2:-2]
    summed = (rate(total) / 4 + 2 / dx * rate(braces) + sines / 8) / z
    differenced = (total / (2 * dx) + 4 / dx**2 * braces)[2:-2]
    assert np.abs(summed).max() > 0.1
    assert np.abs(summed + left(summed) - differenced + left(differenced)).max() < 1e-8


@pytest.mark.parametrize("count", [41, 40])
def test_sections_5_and_6_are_the_same_dynamics(count):
    dx5 = 0.5
    dx6 = dx5 / np.sqrt(1 + dx5**4 / 256)
    five, six = (
        System(lattice_of(built_in()[name], spacing), count, 0)
        for name, spacing in (("tsuchida-two-component", dx5), ("tsuchida-scalar", dx6))
    )
    angle = sites(2 * np.pi, count)
    state = five.project(np.array([1.5 * np.sin(angle) + 0.4 * np.cos(3 * angle), np.cos(2 * angle + 1)]))

    def between(fields):
        return (right(fields[0]) + fields[0] - dx5 * fields[1]) / 2

    u, b, rates = state[0], between(state), five.rates(state)
    q = -(rates[0] + between(rates)) / 4 - np.sin((b - u) / 2) / dx5 + dx5 / 16 * np.sin((u + b) / 2)
    ends = []
    for system, start in ((five, state), (six, np.array([u, q]))):
        stepper = Gauss(system, start, 0.01, 8, None)
        stepper.advance(500)
        ends.append(system.project(stepper.state)[0])
    assert np.abs(ends[0] - u).max() > 1
    assert np.abs(ends[0] - ends[1]).max() < 1e-10
