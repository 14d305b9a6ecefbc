"""numpy takes a field for one number, so a function of arrays must be refused rather than give that number back."""

import numpy as np
import pytest

import sgpipe
from sgpipe.schemes.registry import load_plugin
from sgpipe.support.expression import Source, source, symbol
from sgpipe.support.graph import Graph

PLUGIN = """import numpy as np
from sgpipe.schemes.finite_difference import FiniteDifference, dt
class Mine(FiniteDifference):
    name = "mine"
    def equations(self, u, v):
        more = {}
        return [dt(u) == v, dt(v) == more - np.sin(u)]
"""
REFUSED = """np.mean(u); np.sum(u); np.prod(u); np.roll(u, 1); np.median(u); np.average(u); np.max(u); np.cumsum(u)
np.flip(u); np.size(u); np.gradient(u, self.dx); np.convolve(u, [1, -2, 1]); np.dot(u, v); np.linalg.norm(u)
np.fft.fft(u); np.fft.fftn(u); np.add.reduce(u); np.add.accumulate(u); np.multiply.outer(u, v); np.nan_to_num(u)
np.sin(u, out=v); np.sin(u, where=False); np.add(u, 1, dtype=int); np.real(1j * u); np.imag(np.exp(1j * u))"""
KEPT = """np.sinc(u); np.polyval([1, 2, 3], u); np.zeros_like(u) + v; np.ones_like(u) * v; np.full_like(u, 2) * v
np.sum([u, v]); np.mean([u, v]); np.prod([u, v]); np.dot([u, v], [v, 2]); np.dot(2, u); np.mean(dx) * u; np.real(u)
np.trace(np.array([[u, v], [1, u]]) @ np.diag([v, u])); np.stack([u, v])[1]; np.where(True, u, v) + v; np.copy(u) * v
np.sin(u, dtype=float); np.full(2, u).sum(); np.polynomial.polynomial.polyval(u, [1, 2, 3])"""


def listed(text):
    return text.replace("\n", "; ").split("; ")


@pytest.mark.parametrize("call", listed(REFUSED))
def test_a_function_that_is_not_traced_is_refused_at_its_line(folder, call):
    (folder / "mine.py").write_text(PLUGIN.format(call))
    with pytest.raises(sgpipe.InputError, match=r"mine.py, line 6: .*cannot use"):
        load_plugin(folder / "mine.py")


@pytest.mark.parametrize("call", listed(KEPT))
def test_a_function_of_single_values_acts_as_in_numpy(call):
    traced = eval(call, {"np": np, "u": source(Source(0)), "v": source(Source(1)), "dx": symbol("dx")})
    (found,) = Graph([traced]).evaluate({Source(0): 0.3, Source(1): 0.7}, {"dx": 0.1})
    assert found == pytest.approx(eval(call, {"np": np, "u": 0.3, "v": 0.7, "dx": 0.1}), rel=1e-14)
