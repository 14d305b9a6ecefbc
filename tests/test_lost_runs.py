"""Warnings that a run is lost, which do not depend on the cause."""

import numpy as np
import pytest
from helpers import CASES, analyse, table
from looking import findings_of

import sgpipe
from sgpipe.analysis.trend import drift
from sgpipe.report.findings.gather import terminal_summary

pytestmark = pytest.mark.usefixtures("folder")
PULSE = {"kind": "formula", "u": "0", "u_t": "sech(x)"}
# A mass that sets in later, which the limit on the step does not see. That limit falls to 2/√(600 + 4/0.25²) = 0.08.
HEAVY = {"extra": "-600 * tanh(t)^2 * sin(u)"}


@pytest.mark.parametrize(("step", "estimate", "is_lost"), [(0.1, False, True), (0.1, True, True), (0.01, True, False)])
def test_an_unstable_run_needs_attention(step, estimate, is_lost):
    keys = {"length": 24, "t_end": 10, "snapshots": 3, "force": HEAVY}
    keys["time"] = {"integrator": "verlet", "step": step, "estimate": estimate}
    run = sgpipe.solve("finite-difference", PULSE, spacing=0.25, **keys)
    assert (float(abs(run.u).max()) > 1) == is_lost == bool(run.needs_attention) == ("lost" in run.notice_codes)
    analyse(spacings=0.25, reference="none", cases={"pulse": PULSE}, **keys)
    assert table("errors").needs_attention.tolist() == [is_lost]


def test_so_does_chaos_that_a_fixed_step_cannot_follow():
    chaos = {"kind": "formula", "u": "pi + 0.5 * cos(2*pi*x/L) + 0.3 * sin(4*pi*x/L)", "u_t": "0.3"}
    run = sgpipe.solve("finite-difference", chaos, spacing=1, length=16, t_end=400, time={"step": 0.25})
    assert run.time_error > 1 and "lost" in run.notice_codes


@pytest.mark.slow
@pytest.mark.parametrize(("spacings", "is_first"), [([0.4, 0.2, 0.1, 0.05], False), ([0.4], True)])
def test_a_lost_run_is_told_after_the_answers_only_if_finer_ones_converge(spacings, is_first):
    keys = {"schemes": "strauss-vazquez", "t_end": 6, "snapshots": 31, "cases": {"breather": CASES["breather"]}}
    summary = terminal_summary(findings_of(analyse(spacings=spacings, **keys)))
    assert table("errors").error_max_worst[0] > 0.5  # so the warning is true
    assert summary.startswith("! 1 of") == is_first and summary.count("! 1 of") == 1


def test_the_heat_of_a_long_noisy_run_is_no_loss():
    force, time = {"damping": 0.5, "temperature": 0.3}, {"integrator": "verlet", "step": 0.25}
    run = sgpipe.solve("finite-difference", PULSE, spacing=0.5, length=32, t_end=1500, force=force, time=time)
    assert not run.needs_attention


@pytest.mark.parametrize(("size", "trend"), [(1e-12, "rounding"), (1e-8, "secular")])
def test_a_steady_drift_counts_only_above_rounding(size, trend):
    t = np.linspace(0, 100, 64)
    assert drift(t, size * t / 100, 1e-14).trend == trend
