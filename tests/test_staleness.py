"""What is computed again after an edit, and that a run has one name on every processor."""

import os
from pathlib import Path

import mpmath
import pytest
from helpers import analyse, command, edit, table, write_study

from sgpipe.runs.solve import read_run
from sgpipe.support.validation import number

pytestmark = pytest.mark.usefixtures("folder")
SCHEME = """
from pathlib import Path
from numpy import sin
from sgpipe import Scheme, dt, measure

TENSION, PUSH = map(float, Path("numbers.txt").read_text().split())

def make(mass):
    class Made(Scheme):
        name = "made"
        parameters = {"theta": 0.0}

        def equations(self, u, v):
            # the three-point lattice
            pull = TENSION * (u[1] - 2 * u + u[-1]) / self.dx**2 - mass * sin(u)
            if self.theta:
                pull = pull - 3 * v
            return [dt(u) == v, dt(v) == pull + 1 * self.force(u, v)]

        def start(self, data, x):
            return [data.u(x), PUSH * data.u_t(x) + (7 if len(x) > 40 else 0)]
    return Made

S = make(1.0)
"""


@pytest.mark.parametrize(
    ("name", "old", "new", "keys", "counts"),
    [
        ("mine.py", "make(1.0)", "make(1.000001)", {}, True),
        ("numbers.txt", "1.0 ", "1.5 ", {}, True),
        ("numbers.txt", " 2.0", " 2.5", {}, True),
        ("mine.py", "(7 if", "(8 if", {}, True),
        ("mine.py", "3 * v", "4 * v", {"theta": 1}, True),
        ("mine.py", "3 * v", "4 * v", {}, False),
        ("mine.py", "1 * self.force", "2 * self.force", {"force": {"bias": 0.1}}, True),
        ("mine.py", "1 * self.force", "2 * self.force", {}, False),
        ("mine.py", "three-point", "plain", {}, False),
        ("mine.py", "pull", "tug", {}, False),
        ("mine.py", "S = make", "@measure\ndef pull(run): return 1\nS = make", {}, False),
    ],
)
def test_a_scheme_counts_by_what_it_computes(name, old, new, keys, counts):
    def fingerprint():
        scheme, shared = {"name": "made", "theta": keys.get("theta", 0)}, {"force": keys.get("force")}
        return read_run(scheme, {"kind": "kink", "length": 24, "t_end": 1}, 0.5, shared, "mine.py").fingerprint

    Path("numbers.txt").write_text("1.0 2.0")
    Path("mine.py").write_text(SCHEME)
    first = fingerprint()
    edit(name, old, new)
    assert (fingerprint() != first) == counts


@pytest.mark.parametrize(
    ("helper", "value"),
    [
        ("my-packages/aid.py", "aid.LEVEL"),
        ("my-packages/aid.py", "importlib.import_module('aid').LEVEL"),
        ("code/aid.py", "importlib.import_module('a' + 'id').LEVEL"),
        ("code/aid.py", "runpy.run_path('code/aid' + '.py')['LEVEL']"),
    ],
)
def test_a_measure_follows_its_helper_module(monkeypatch, helper, value):
    for name in ("code", "my-packages"):
        Path(name).mkdir()
    monkeypatch.syspath_prepend(Path("my-packages").absolute())
    Path(helper).write_text("LEVEL = 1")
    imports = "import importlib, runpy, sgpipe" + (", aid" if value.startswith("aid") else "")
    Path("code/mine.py").write_text(f"{imports}\n@sgpipe.measure\ndef level(run): return {value}")
    analyse(spacings=0.8, plugins="code/mine.py", analyses="level")
    edit(helper, "1", "22")
    analyse(Path("study.yaml"))
    assert table("measures").level.tolist() == [22]


@pytest.mark.parametrize("function", ["sinh", "atanh", "exp", "log", "tan", "asin"])
def test_a_derived_value_is_the_nearest_double(function):
    with mpmath.workdps(60):
        for x in (k / 101 for k in range(1, 100)):
            assert number(f"{function}({x!r})") == float(getattr(mpmath, function)(x))
            assert number(f"{x!r}^-1.5") == float(mpmath.power(x, -1.5))


@pytest.mark.slow
def test_runs_have_the_same_names_without_avx_512():
    velocity = ["sinh(a)", "atanh(a)", "exp(-a)", "a^1.7"]
    case = {"kind": "kink", "velocity": velocity, "parameters": {"a": {"from": 0.1, "to": 0.7, "count": 25}}}
    write_study(spacings=0.8, cases={"k": case})
    Path("names.py").write_text(
        "import pathlib, sgpipe.study.plan as p\nprint([r.file for r in p.plan_file(pathlib.Path('study.yaml')).runs])"
    )
    without = {**os.environ, "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    assert command("names").stdout == command("names", env=without).stdout
