"""What a user would write or pick in place of sgpipe. Each solver returns u at the end."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy import cos, sin
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp

from sgpipe.continuum.ring import Array

Right = Callable[[Array, float], Array]
DAMPING, BIAS = 0.1, 0.1


def _next(a: Array) -> Array:
    result = np.empty_like(a)
    result[..., :-1], result[..., -1] = a[..., 1:], a[..., 0]
    return result


def _previous(a: Array) -> Array:
    result = np.empty_like(a)
    result[..., 1:], result[..., 0] = a[..., :-1], a[..., -1]
    return result


def _rolled(a: Array, first: int) -> Array:
    result = np.empty_like(a)
    for i in range(1, len(a) - 1):
        result[i] = a[i + first]
    result[0], result[-1] = a[first], a[(first - 1) % len(a)]
    return result


# Under numba a loop is several times faster than slices or np.roll.
_compiled_roll = numba.njit(_rolled, inline="always")
overload(_next)(lambda a: lambda a: _compiled_roll(a, 1))
overload(_previous)(lambda a: lambda a: _compiled_roll(a, -1))


def two_component(y: Array, dx: float) -> Array:
    u, v = y
    beside = _next(u)
    d, theta = (beside - u) / 4, dx / 4 * v
    m = (beside + u) / 2 - theta
    sin_d, cos_d, sin_m = sin(d), cos(d), sin(m)
    flux, mean = 4 / dx**2 * sin_d * cos(theta) + cos(m) * sin_d / 4, sin_m * cos_d / 2
    return np.array([cos_d * (4 / dx * sin(theta) - dx / 4 * sin_m), flux - mean - _previous(flux + mean)])


def finite_difference(y: Array, dx: float) -> Array:
    u, result = y[0], y[::-1].copy()
    slope = (_next(u) - u) / dx**2
    result[1] = slope - _previous(slope) - sin(u)
    return result


def junction(y: Array, dx: float) -> Array:
    u, result = y[0], y[::-1].copy()
    slope = (_next(u) - u) / dx**2
    result[1] = slope - _previous(slope) - sin(u) + (BIAS - DAMPING * y[1])
    return result


def izergin_korepin(y: Array, dx: float) -> Array:
    u, v, result = y[0], y[1], np.empty_like(y)
    s, sin_u = dx**2 / 16, sin(u)
    square = 1 + 2 * s * cos(u)
    theta, delta = dx / 4 * (v + _next(v)), (_next(u) - u) / 2
    rho, sin_delta = np.sqrt(square * _next(square)), sin(delta)
    inverse = 2 / dx / (rho * cos(theta) + square * cos(delta) - 2 * s * sin_u * sin_delta)
    f, g = rho * sin(theta) * inverse, sin_delta * inverse
    result[0] = f + _previous(f)
    result[1] = (2 * (1 - 4 * s**2) / dx * (g - _previous(g)) - sin_u) / square
    return result


def _rates(y: Array, dx: float) -> Array:
    """M⁻¹f of the two-component lattice for odd N, in O(N) by alternating sums."""
    f = two_component(y.reshape(2, -1), dx)
    signs = 1 - 2 * (np.arange(f.shape[1]) % 2)
    sums = np.cumsum(f * signs, axis=1)
    rates = signs * (sums[:, -1:] - 2 * (sums - f * signs))
    return np.concatenate([rates[0], _next(rates[1])])


def _vacuum_response(sites: int, dx: float) -> Array:
    """J₀ of the two-component lattice, as its response to an impulse: by field, equation and site."""
    impulses = np.zeros((2, 2, sites))
    impulses[[0, 1], [0, 1], 0] = 1e-9
    return np.array([two_component(impulse, dx) for impulse in impulses]) / 1e-9


def radau(y: Array, dx: float, t_end: float, tolerance: float) -> Array:
    """With the constant Jacobian of the vacuum, which is far cheaper here than the true one."""
    sites = y.shape[1]
    columns = [_rates(1e-9 * np.eye(1, y.size, field * sites), dx).reshape(2, -1) / 1e-9 for field in (0, 1)]
    jacobian = np.array([np.roll(column, n, axis=1).ravel() for column in columns for n in range(sites)]).T
    options = {"rtol": tolerance, "atol": tolerance, "jac": jacobian, "t_eval": [t_end]}
    return solve_ivp(lambda _, z: _rates(z, dx), (0, t_end), y.ravel(), "Radau", **options).y[:sites, -1]


def dop853(y: Array, dx: float, t_end: float, tolerance: float, right: Right = _rates) -> Array:
    options = {"rtol": tolerance, "atol": tolerance, "t_eval": [t_end]}
    found = solve_ivp(lambda _, z: right(z.reshape(y.shape), dx).ravel(), (0, t_end), y.ravel(), "DOP853", **options)
    return found.y[: y.shape[1], -1]


def ida(y: Array, dx: float, t_end: float, tolerance: float) -> Array:
    """At order 2, the highest that is A-stable. Folding the ring makes its Jacobian banded."""
    from sksundae.ida import IDA

    sites = np.arange(y.shape[1])
    place = 2 * np.minimum(2 * sites, 2 * (len(sites) - 1 - sites) + 1) + np.arange(2)[:, None]

    def residual(_: float, z: Array, rate: Array, result: Array) -> None:
        u_t, v_t = rate[place]
        result[place] = np.array([u_t + _next(u_t), v_t + _previous(v_t)]) / 2 - two_component(z[place], dx)

    start, rate = np.empty(y.size), np.empty(y.size)
    start[place], rate[place] = y, _rates(y, dx).reshape(y.shape)
    options = {"linsolver": "band", "lband": 7, "uband": 7, "max_order": 2, "max_num_steps": 10**7}
    solver = IDA(residual, rtol=tolerance, atol=tolerance, **options)
    solver.init_step(0.0, start, rate)
    return np.asarray(solver.step(t_end).y[place[0]])


def numpy_gauss(y: Array, dx: float, t_end: float, order: int, steps: int, tolerance: float) -> Array:
    """sgpipe's method on the two-component lattice, with its predictor and stopping rule, and FFT solves."""
    stages, sites, h = order // 2, y.shape[1], t_end / steps
    c, powers = (leggauss(stages)[0] + 1) / 2, np.arange(1, stages + 1)
    a = (c[:, None] ** powers / powers) @ np.linalg.inv(c[:, None] ** (powers - 1))
    fit = np.linalg.inv(c[:, None] ** powers)
    to_end, predictor = fit.sum(axis=0), ((1 + c[:, None]) ** powers - 1) @ fit
    shift = np.exp(2j * np.pi * np.fft.rfftfreq(sites))
    mass = np.einsum("fk,fg->kfg", [(1 + shift) / 2, (1 + 1 / shift) / 2], np.eye(2))
    jacobian = np.fft.rfft(_vacuum_response(sites, dx)).transpose(2, 1, 0)
    blocks = np.einsum("kfg,ij->kfigj", mass, np.eye(stages)) - h * np.einsum("kfg,ij->kfigj", jacobian, a)
    inverse = np.linalg.inv(blocks.reshape(-1, 2 * stages, 2 * stages))
    z = np.zeros((2, stages, sites))
    for _ in range(steps):
        previous = 0.0
        for _ in range(50):
            averaged = np.array([z[0] + _next(z[0]), z[1] + _previous(z[1])]) / 2
            residual = np.fft.rfft(h * a @ two_component(y[:, None] + z, dx) - averaged).reshape(2 * stages, -1)
            update = np.fft.irfft((inverse @ residual.T[..., None])[..., 0].T, sites).reshape(z.shape)
            z += update
            size = float(np.abs(update).max())
            if size < tolerance or size**2 < tolerance * (previous - size):
                break
            previous = size
        y, z = y + to_end @ z, predictor @ z
    return y[0]


def py_pde(y: Array, dx: float, t_end: float, right: Right) -> Callable[[float], Array]:
    """Classical Runge–Kutta at a fixed step, compiled by numba. Returns the solver for a given step."""
    import pde

    compiled = numba.njit(right, fastmath=True)

    class Lattice(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            raise NotImplementedError("only the compiled path is timed")

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return lambda data, t=0: compiled(data, dx)

    grid = pde.CartesianGrid([(0, y.shape[1] * dx)], y.shape[1], periodic=True)
    steppers = {}

    def solve(step: float) -> Array:
        state = pde.FieldCollection([pde.ScalarField(grid, row) for row in y])
        if step not in steppers:
            steppers[step] = pde.RungeKuttaSolver(Lattice(), backend="numba").make_stepper(state, step)
        steppers[step](state, 0.0, t_end)
        return np.asarray(state.data[0])

    return solve


# Blanes and Moan's splitting of order 6. Each set is symmetric and sums to 1.
_KICKS = [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879]
_DRIFTS = [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928]
KICKS = np.array(_KICKS + [0.5 - sum(_KICKS)] * 2 + _KICKS[::-1])
DRIFTS = np.array([*_DRIFTS, 1 - 2 * sum(_DRIFTS), *_DRIFTS[::-1]])


@numba.njit
def _kick(u: Array, v: Array, dx: float, length: float) -> None:
    n, stiffness = len(u), 1 / dx**2
    v[0] += length * ((u[1] - 2 * u[0] + u[n - 1]) * stiffness - sin(u[0]))
    for i in range(1, n - 1):
        v[i] += length * ((u[i + 1] - 2 * u[i] + u[i - 1]) * stiffness - sin(u[i]))
    v[n - 1] += length * ((u[0] - 2 * u[n - 1] + u[n - 2]) * stiffness - sin(u[n - 1]))


@numba.njit
def numba_splitting(state: Array, dx: float, step: float, steps: int) -> Array:
    """Step the three-point lattice from u and u_t on a ring without winding, with 11 kicks a step."""
    u, v = state[0].copy(), state[1].copy()
    _kick(u, v, dx, KICKS[0] * step)
    for number in range(steps):
        for stage in range(11):
            for i in range(len(u)):
                u[i] += DRIFTS[stage] * step * v[i]
            joins_next_step = stage == 10 and number < steps - 1
            _kick(u, v, dx, KICKS[stage + 1] * step * (2 if joins_next_step else 1))
    return u
