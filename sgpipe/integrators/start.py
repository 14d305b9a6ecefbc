"""The state of the lattice at t = 0, from the data of the problem or from an exact lattice soliton."""

from contextlib import suppress

import numpy as np

from sgpipe.compiler.layout import NEGLIGIBLE
from sgpipe.continuum.ring import Array
from sgpipe.integrators.method import Method
from sgpipe.integrators.system import Breakdown, System
from sgpipe.support.errors import Mismatch

_TIME_STEP = 1e-3
_RATE_WEIGHTS = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}


def initial_state(method: Method) -> Array:
    """Return the state on the whole ring at t = 0, by field and site."""
    system, x = method.system(), method.ring_x
    if method.problem.case.starts_on_lattice:
        _require_positive_roots(method)
        state = method.lattice.soliton(method.problem.solitons, x, 0.0)
    else:
        state = method.lattice.start(method.ring_data, x, system.forcing)
    if system.mirror:
        state = _symmetrised(system, state)
    state[np.abs(state) < NEGLIGIBLE] = 0
    return state


def _symmetrised(system: System, state: Array) -> Array:
    """Make a state equal to its mirror images. A start misses that if an image is not linear in the fields."""
    with suppress(Breakdown), np.errstate(invalid="ignore"):  # the march finds that again, and reports it
        for _ in range(30):
            before, state = state, system.project(system.symmetric_part(state))
            if not np.abs(state - before).max() > 1e-12:
                break
    return state if np.isfinite(state).all() else before


def soliton_residual(method: Method, t: float) -> float:
    """Return how far the exact lattice solution is from obeying the equations, on the open line."""
    lattice, traced = method.lattice, method.lattice.traced
    reach = max(traced.right.reach, lattice.mass.reach)
    x = method.problem.domain.left + np.arange(-reach, method.sites + reach) * method.spacing
    state = lattice.soliton(method.problem.solitons, x, t)
    trimmed = state[:, reach - traced.right.reach :][:, : method.sites + 2 * traced.right.reach]
    right = traced.right.evaluate({row: trimmed[row.field] for row in traced.right.sources}, {"dx": method.spacing})
    if traced.is_map:
        left = lattice.soliton(method.problem.solitons, x, t + method.spacing)[:, reach : reach + method.sites]
    else:
        terms = [w * lattice.soliton(method.problem.solitons, x, t + j * _TIME_STEP) for j, w in _RATE_WEIGHTS.items()]
        windows = np.lib.stride_tricks.sliding_window_view(np.sum(terms, axis=0), 2 * reach + 1, axis=1)
        left = np.einsum("fgo,gno->fn", lattice.mass.stencil(reach), windows) / _TIME_STEP
    return float(max(np.abs(a - b).max() for a, b in zip(left, right, strict=True)))


def _require_positive_roots(method: Method) -> None:
    """Raise Mismatch where the soliton formula takes the other sign of a square root, as on a coarse lattice."""
    steepness = method.spacing * float(
        (np.abs(method.problem.solitons.p) + 1 / np.abs(method.problem.solitons.p)).sum()
    )
    if not method.lattice.traced.radicands.outputs or method.lattice.dt or steepness < 1:
        return
    system, deepest = method.system(), 0.0
    for index in range(min(200, 1 + round(20 * method.problem.t_end))):
        # The formula is dear for many solitons, so the search is as thorough as the roots come near to 0.
        if index > 8 + 400 * deepest**2:
            break
        t = index * 0.6180339887 % 1 * method.problem.t_end
        dip = 1 - system.smallest_radicand(method.lattice.soliton(method.problem.solitons, method.ring_x, t))
        deepest = max(deepest, dip)
        if not (index and dip < 0.5) and not soliton_residual(method, t) < 1e-5:
            raise Mismatch(
                f"this lattice soliton does not exist at the spacing {method.spacing:g}: near t = {t:.3g} it is "
                "so steep that a square root in the equations changes sign; use a finer spacing",
                code="no-lattice-soliton",
            )
