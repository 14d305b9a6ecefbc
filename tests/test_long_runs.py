"""Stopping, going on, extending and continuing. A broken run must be an unbroken one, bit for bit."""

import itertools
import os
import resource
import signal
import tracemalloc
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import CASES

import sgpipe
from sgpipe.runs import history, march
from sgpipe.runs.checkpoint import folder_of
from sgpipe.runs.execute import execute, solved
from sgpipe.runs.reference import reference_for, solve_reference
from sgpipe.runs.run_file import to_dataset
from sgpipe.runs.solve import read_run
from sgpipe.runs.spec import file_name
from sgpipe.runs.store import Status, Store

pytestmark = pytest.mark.usefixtures("folder")
RUN = Path("runs/run.nc")
PULSE = {"kind": "formula", "u": "0", "u_t": "3 * sech(x)"}
CHAOS = {"kind": "formula", "u": "pi + 0.5 * cos(2*pi*x/L) + 0.3 * sin(4*pi*x/L)", "u_t": "0.3"}
STEP = {"time": {"step": 0.1}}
KINDS = {
    "gauss": ("tsuchida-two-component", STEP),
    "fourier": ("spectral", STEP),
    "constrained": ("orfanidis", STEP),
    "verlet": ("finite-difference", {"time": {"integrator": "verlet", "step": 0.1}}),
    "dop853": ("finite-difference", {"time": {"integrator": "dop853", "step": 0.1}}),
    "between-levels": ("hirota", {}),
    "three-levels": ("strauss-vazquez", STEP),
    "driven": ("finite-difference", STEP | {"force": {"damping": 0.1, "bias": "0.1 * sin(t)"}, "ends": "free"}),
    "noise": ("finite-difference", STEP | {"force": {"damping": 0.1, "temperature": 0.01}}),
}


class Killed(BaseException):
    pass


def spec_of(scheme="finite-difference", case=CASES["breather"], spacing=0.4, **keys):
    return read_run(scheme, case, spacing, {"length": 40, "t_end": 9, "snapshots": 4} | keys)


def store(spec, path, checkpoint=600, **how):
    Store(Path(), checkpoint).solve_and_save(spec, str(path), **how)


def kill(*_):
    raise Killed


def stopping_at(call, stop=kill):
    calls = itertools.count(1)
    return lambda t: next(calls) == call and stop()


def loaded(path=RUN):
    return xarray.load_dataset(path).assign_attrs(solver_seconds=0)


def assert_unbroken(spec, **how):
    xarray.testing.assert_identical(loaded(), execute(spec, **how).assign_attrs(solver_seconds=0))
    assert list(RUN.parent.iterdir()) == [RUN]


def stored_despite_kills(spec, calls, **how):
    """Each attempt gets only a few stops, so it ends only if each goes on from the last."""
    for kills in range(60):
        try:
            store(spec, RUN, checkpoint=0, progress=stopping_at(calls), **how)
            return kills
        except Killed:
            assert not RUN.exists()
    pytest.fail("it makes no progress")


def killed(spec, call=10):
    with pytest.raises(Killed):
        store(spec, RUN, checkpoint=0, progress=stopping_at(call))


def first_time_reached(spec, path=RUN):
    times = []
    store(spec, path, progress=times.append)
    return times[0]


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_that_is_killed_again_and_again_is_the_unbroken_one(kind, monkeypatch):
    monkeypatch.setattr(march, "_STEPS_AT_ONCE", 3)  # so that kills fall between the stops too
    scheme, keys = KINDS[kind]
    spec = spec_of(scheme, **keys)
    assert stored_despite_kills(spec, calls=8) >= 2
    assert_unbroken(spec)


@pytest.mark.slow
def test_so_is_a_search_for_a_step():
    spec = spec_of("tsuchida-two-component", time={"tolerance": 1e-8})
    assert stored_despite_kills(spec, calls=9) >= 4
    assert_unbroken(spec)
    assert loaded().time_step < 0.1


@pytest.mark.slow
def test_so_is_a_search_that_gives_up():
    spec = spec_of(case=CHAOS, spacing=1, length=16, t_end=400, time={"tolerance": 1e-6})
    assert stored_despite_kills(spec, calls=25) >= 4
    assert_unbroken(spec)
    assert loaded().notice_codes == "tolerance-missed"


@pytest.mark.slow
def test_so_is_a_reference():
    spec = reference_for(spec_of(case=PULSE, t_end=3))
    assert stored_despite_kills(spec, calls=12, solver=solve_reference) >= 3
    assert_unbroken(spec, solver=solve_reference)


@pytest.mark.parametrize(("number", "raised"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)])
def test_a_signal_saves_a_checkpoint(number, raised):
    spec, handler = spec_of(**STEP), signal.signal(number, kill)
    try:
        with pytest.raises(raised) as caught:
            store(spec, RUN, progress=stopping_at(15, lambda: os.kill(os.getpid(), number)))
    finally:
        assert signal.signal(number, handler) is kill
    assert getattr(caught.value, "code", 143) == 143
    assert first_time_reached(spec) > 4
    assert_unbroken(spec)


@pytest.mark.parametrize("pattern", ["*.npz", "*.fields"])
@pytest.mark.parametrize("damage", ["flipped", "cut", "emptied", "deleted"])
def test_a_damaged_checkpoint_costs_only_time(pattern, damage):
    spec = spec_of(**STEP)
    killed(spec)
    (file,) = folder_of(RUN).glob(pattern)
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes({"cut": content[: len(content) // 2], "emptied": b""}.get(damage, content))
    if damage == "deleted":
        file.unlink()
    assert first_time_reached(spec) == 0
    assert_unbroken(spec)


def test_a_checkpoint_of_other_parameters_is_not_used():
    killed(spec_of(case=CASES["kink"], **STEP))
    spec = spec_of(**STEP)
    assert first_time_reached(spec) == 0
    assert_unbroken(spec)


def test_a_full_disk_keeps_the_last_checkpoint():
    spec = spec_of(**STEP)
    killed(spec)
    with files_limited_to(4000), pytest.raises(OSError, match="is the disk full"):
        store(spec, RUN, checkpoint=0)
    assert not RUN.exists()
    assert 2 < first_time_reached(spec) < 9
    assert_unbroken(spec)


def test_a_run_does_not_depend_on_those_before_it():
    spec = spec_of("tsuchida-scalar")
    before = execute(spec)
    for other in (spec_of("tsuchida-scalar", CASES["kink"]), spec_of("tsuchida-scalar", spacing=0.5)):
        solved(other)
    store(spec_of("tsuchida-scalar"), RUN, solver=partial(solved, timed=True))
    xarray.testing.assert_identical(loaded(), before.assign_attrs(solver_seconds=0))


@pytest.mark.slow
def test_snapshots_flow_to_disk(monkeypatch):
    monkeypatch.setattr(history, "BLOCK_BYTES", 1 << 20)

    def peak(snapshots):
        time = {"integrator": "verlet", "step": 0.01, "estimate": False}
        spec = spec_of(spacing=0.02, length=80, t_end=(snapshots - 1) / 100, snapshots=snapshots, time=time)
        tracemalloc.start()
        try:
            store(spec, RUN)
            return tracemalloc.get_traced_memory()[1], spec
        finally:
            tracemalloc.stop()

    peak(20)  # imports
    many, (few, spec) = peak(500)[0], peak(70)
    assert many < 1.3 * few
    assert_unbroken(spec)


def test_a_run_whose_snapshots_are_on_disk_can_be_read_before_it_is_saved():
    spec, runs = spec_of(**STEP), Store(Path(), checkpoint_seconds=0)
    with runs.checkpoint(str(RUN)) as checkpoint:
        solution = solved(spec, checkpoint)
        assert solution.fields.spooled
        unsaved = to_dataset(spec, solution).assign_attrs(solver_seconds=0)
        runs.save(spec, str(RUN), solution, checkpoint)
    xarray.testing.assert_identical(unsaved, loaded())
    assert_unbroken(spec)


def test_the_store_tells_what_is_in_the_place_of_a_run():
    spec, runs, file = spec_of(**STEP), Store(Path()), str(RUN)
    assert runs.status(spec, file) is Status.MISSING
    store(spec, RUN)
    assert runs.status(spec, file) is Status.CURRENT
    assert Store(Path(), rerun_asked_at=lambda file: RUN.stat().st_mtime + 1).status(spec, file) is Status.FORCED
    assert runs.status(spec_of(t_end=3, **STEP), file) is Status.UNUSABLE
    loaded().assign_attrs(fingerprint="of other code").to_netcdf(RUN)
    assert runs.status(spec, file) is Status.OUTDATED
    RUN.write_bytes(RUN.read_bytes()[:1000])
    assert runs.status(spec, file) is Status.UNUSABLE


def file_of(spec):
    return Path("runs", file_name(spec.resolved))


@pytest.mark.parametrize("kind", KINDS)
def test_a_later_end_goes_on_from_the_stored_run(kind):
    scheme, keys = KINDS[kind]
    short, middle, long = (spec_of(scheme, **keys, t_end=t, snapshots={"every": 0.7}) for t in (3.5, 4.9, 9.1))
    for spec in (short, middle):
        store(spec, file_of(spec))
    kept = file_of(middle).read_bytes()
    assert first_time_reached(long, file_of(long)) > 4.9
    extended, whole = loaded(file_of(long)), execute(long)
    assert extended.extended_from == 4.9 and file_of(middle).read_bytes() == kept
    for name in (name for name in whole.variables if "t_sample" not in whole[name].dims):
        assert extended[name].values == pytest.approx(whole[name].values, abs=1e-11)
    assert (np.diff(extended.t_sample) > 0).all() and extended.steps == whole.steps
    assert extended.attrs.get("time_error", 0) == pytest.approx(whole.attrs.get("time_error", 0), rel=0.2, abs=1e-12)


def test_a_damaged_shorter_run_is_not_extended():
    short, long = (spec_of(**STEP, t_end=t, snapshots={"every": 1}) for t in (4, 6))
    store(short, file_of(short))
    file_of(short).write_bytes(file_of(short).read_bytes()[:-5000])
    assert first_time_reached(long, file_of(long)) == 0


def continued(run, scheme=None, spacing=0.8, t_end=4, **keys):
    run.to_netcdf("first.nc")
    case = {"kind": "file", "path": "first.nc"}
    return sgpipe.solve(scheme or run.scheme, case, spacing=spacing, length=40, t_end=t_end, snapshots=2, **keys)


def fast_kink(scheme="tsuchida-two-component", t_end=4, **keys):
    kink = {"kind": "kink", "velocity": 0.5}
    return sgpipe.solve(scheme, kink, spacing=0.8, length=40, t_end=t_end, snapshots=2, **keys)


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        *((name, {}) for name in ("tsuchida-two-component", "tsuchida-scalar", "izergin-korepin", "orfanidis")),
        *((name, {}) for name in ("hirota", "strauss-vazquez")),
        ("tsuchida-two-component", {"ends": "free", "force": {"damping": 0.1}}),
    ],
)
def test_a_file_continues_its_run_exactly(scheme, keys):
    second = continued(fast_kink(scheme, **STEP, **keys), **STEP, **keys)
    assert second.u[-1].values == pytest.approx(fast_kink(scheme, t_end=8, **STEP, **keys).u[-1].values, abs=1e-11)
    assert "state-rebuilt" not in second.notice_codes


@pytest.mark.parametrize(
    ("edit", "keys"),
    [
        (lambda run: run.assign(u_t=-run.u_t), {}),
        (lambda run: run.assign(u=run.u + 1e-13), {}),
        (lambda run: run.drop_vars("state"), {}),
        (lambda run: run.assign(state=run.state.copy(data=run.state.values[::-1])), {}),
        (lambda run: run, {"spacing": 0.4}),
        (lambda run: run, {"scheme": "tsuchida-scalar"}),
    ],
    ids=["reversed", "perturbed", "no-state", "other-state", "other-grid", "other-scheme"],
)
def test_otherwise_the_state_is_rebuilt_and_the_change_of_energy_is_told(edit, keys):
    first = edit(fast_kink(**STEP))
    second = continued(first, **keys, **STEP)
    assert "state-rebuilt" in second.notice_codes
    assert f"from {float(first.energy[-1]):.6g} to {float(second.energy[0]):.6g}" in second.notices


@pytest.mark.parametrize("keys", [{"time": {"step": 0.2}}, STEP | {"force": {"damping": 0.1}}])
def test_levels_of_another_step_or_force_are_not_taken(keys):
    assert "state-rebuilt" in continued(fast_kink("strauss-vazquez", **STEP), **keys).notice_codes


def test_a_state_beside_the_snapshot_is_not_taken():
    assert "state-rebuilt" in continued(fast_kink("hirota", t_end=4.3)).notice_codes


def test_a_run_too_large_for_memory_is_sent_to_a_study():
    with pytest.raises(sgpipe.InputError, match="run_study"):
        sgpipe.solve("finite-difference", CASES["kink"], spacing=0.01, length=100, t_end=300, snapshots=30_001)
