"""The derivatives of formulas are those of calculus, and one graph serves any library."""

import pickle

import mpmath
import numpy as np
import pytest

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import Force
from sgpipe.continuum.forcing import Forcing
from sgpipe.support.derivatives import derivative
from sgpipe.support.formula import _ALL_FUNCTIONS, _TWO_ARGUMENTS, Formula
from sgpipe.support.graph import NUMPY, Graph, with_values


def parsed(text):
    return Formula(text, ["x", "t", "n"]).expression


def value(expression, functions=NUMPY, **values):
    return Graph([expression]).evaluate({}, values, functions)[0]


CALLS = [f"{name}(x^2 - 0.3, 1 - x)" if name in _TWO_ARGUMENTS else f"{name}(x^2 - 0.3)" for name in _ALL_FUNCTIONS]


@pytest.mark.parametrize("text", [*CALLS, "2^x", "x^-3", "-x/(1 + x)", "sech²(x)"])
def test_each_function_has_its_first_three_derivatives(text):
    x, h = np.array([-1.4, -0.8, 0.2, 0.7, 0.9, 1.5]), 1e-6
    expression = parsed(text)
    x = x[np.isfinite(value(expression, x=x) + 0 * x)]
    assert len(x) >= 2
    for _ in range(3):
        difference = (value(expression, x=x + h) - value(expression, x=x - h)) / (2 * h)
        expression = derivative(expression, "x")
        assert value(expression, x=x) + 0 * x == pytest.approx(difference + 0 * x, rel=1e-6, abs=1e-7)


def test_a_known_solution_solves_the_sine_gordon_equation():
    u = parsed("4*atan(t*sech(x))")
    residual = derivative(u, "t", "t") - derivative(u, "x", "x") + np.sin(u)
    assert np.abs(value(residual, x=np.linspace(-5, 5, 41), t=np.linspace(0, 3, 7)[:, None])).max() < 1e-13


@pytest.mark.parametrize("text", ["x^2", "x^n"])
def test_the_derivatives_of_a_power_hold_at_zero_and_below(text):
    x = np.array([-1.5, 0.0])
    found = [value(derivative(parsed(text), *"x" * order), x=x, n=2) + 0 * x for order in (1, 2, 3, 4)]
    assert np.array_equal(found, [[-3, 0], [2, 2], [0, 0], [0, 0]])


def test_the_longest_sum_is_not_too_deep():
    total = parsed("x+" * 999 + "x")
    assert value(total, x=2.0) == 2000
    assert value(derivative(total, "x")) == 1000
    assert with_values(total, {"x": 3}).node.value == 3000


def test_symbols_are_replaced_all_at_once():
    swapped = with_values(parsed("x - 2*t"), {"x": parsed("t"), "t": parsed("x")})
    assert swapped.node is parsed("t - 2*x").node


def test_the_sign_of_a_zero_does_not_pass_from_one_formula_to_another():
    negative_zero = with_values(parsed("-x"), {"x": 0})
    assert np.signbit(value(negative_zero))
    assert value(parsed("atan2(0, -1)")) == np.pi


def test_another_library_can_evaluate_a_graph():
    functions = {**NUMPY, "number": mpmath.mpf, "arctan": mpmath.atan}
    with mpmath.workdps(50):
        assert abs(value(parsed("4*atan(x)"), functions, x=1) - mpmath.pi) < 1e-49


def test_an_expression_is_still_itself_after_pickling():
    node = parsed("sin(x) + 2").node
    assert pickle.loads(pickle.dumps(node)) is node


def test_a_force_keeps_its_shape_when_two_of_its_numbers_coincide():
    force = Force.read({"extra": "a*sin(u) + b*sin(u) + a*cos(x)"})
    equal, different = (Forcing(force, {"a": 0.5, "b": b}, Domain(20.0, 0.0), None) for b in (0.5, 0.0))
    assert equal.shape == different.shape
    assert equal.terms != different.terms
