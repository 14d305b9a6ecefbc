"""A kernel is what its expressions say, and the cache never hands out another."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest

from sgpipe import InputError
from sgpipe.compiler import native, sincos
from sgpipe.compiler.kernel import Kernel
from sgpipe.schemes.definition.calculus import partial
from sgpipe.support.expression import SLOPES, Source, source

U = source(Source(0))


def computed(expressions, x):
    kernel = Kernel(expressions, 1)
    return kernel(np.array([x], float), kernel.constants())


def test_sinc_and_its_slope_are_exact_at_and_near_zero():
    x = np.concatenate([[0, 1e-300], np.geomspace(1e-12, 30, 200), -np.geomspace(1e-7, 3, 50)])
    values, slopes = computed([np.sinc(U), partial(np.sinc(U), Source(0), 0)], x)
    assert (values[0], slopes[0]) == (1, 0)
    with mpmath.workdps(40):
        assert values == pytest.approx([float(mpmath.sincpi(each)) for each in x], abs=5e-16)
        assert slopes == pytest.approx([float(mpmath.diff(mpmath.sincpi, each)) for each in x], abs=2e-10)


def test_every_function_and_its_slope():
    x, names = np.linspace(-2, 2, 80), [*SLOPES, "tan", "abs", "sign"]
    expressions = [getattr(np, name)(U) for name in names]
    found = computed([*expressions, *(partial(e, Source(0), 0) for e in expressions)], x)
    for name, values, slopes in zip(names, found, found[len(names) :], strict=False):
        with np.errstate(invalid="ignore"):
            exact, after, before = (getattr(np, name)(x + h) for h in (0, 1e-7, -1e-7))
        assert values == pytest.approx(exact, rel=1e-14, nan_ok=True)
        assert slopes[~np.isnan(exact)] == pytest.approx(((after - before) / 2e-7)[~np.isnan(exact)], 1e-6, 1e-8)


@pytest.mark.parametrize(
    ("fits", "damage"), [("_HALF_TURN_FITS", reversed), ("_SMALL_FITS", lambda fit: [*fit[:-1], fit[-1] * 1.001])]
)
def test_a_wrong_sine_is_refused_and_not_cached(tmp_path, monkeypatch, fits, damage):
    monkeypatch.setenv("SGPIPE_CACHE", str(tmp_path))
    monkeypatch.setattr(sincos, fits, [list(damage(fit)) for fit in getattr(sincos, fits)])
    monkeypatch.setattr(sincos, "definition", sincos.definition.__wrapped__)
    with pytest.raises(InputError, match="from its own expressions"):
        Kernel([U[1] - 2 * U + U[-1] - np.sin(U)], 1)
    assert not list(tmp_path.glob("*.o"))


def test_the_check_allows_for_expressions_that_are_ill_conditioned_or_undefined_at_its_data():
    hard = [np.sin(np.exp(U**2)), np.exp(np.exp(U)), np.log(U - 5), np.tan(50 * U), (1 + U / 1e12 - 1) * 1e12]
    assert computed(hard, [0.0] * 8)[0] == pytest.approx(np.sin(1))


def test_the_key_holds_what_changes_the_code_and_no_more(folder, monkeypatch):
    def key(**environment):
        with monkeypatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            return native.cache_file("kernel", "source")

    keys = [key(), key(NUMBA_CPU_NAME="generic"), key(NUMBA_OPT="0"), key(NUMBA_BOUNDSCHECK="1")]
    assert key(NUMBA_NUM_THREADS="7", NUMBA_CACHE_DIR="elsewhere", NUMBA_DISABLE_JIT="1") == keys[0]
    (folder / ".numba_config.yaml").write_text("opt: 1")
    keys.append(key())
    assert pytest.importorskip("numba").__version__ in native._toolchain()[0]
    monkeypatch.setattr(native, "_toolchain", lambda: ["another"])
    assert len({*keys, key()}) == 6


@pytest.mark.slow
def test_a_cold_cache_fills_with_the_jit_disabled(tmp_path):
    program = """
import sgpipe
run = sgpipe.solve("strauss-vazquez", {"kind": "kink"}, spacing=0.25, length=40, t_end=1, snapshots=2)
assert abs(run.u[-1] - run.u[0]).max() < 0.01
"""
    environment = os.environ | {"SGPIPE_CACHE": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert list(tmp_path.glob("levels-*.o"))
