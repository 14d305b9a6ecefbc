import numpy as np
import pytest

import sgpipe
from sgpipe.continuum.force import Force
from sgpipe.support.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1", 0.5),
        ("1/64", 0.015625),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("2*sqrt(2)*π", 2 * np.sqrt(2) * np.pi),
        ("4*atan(1) − arctan(0)", np.pi),
        ("Sech(x)²", 1 / np.cosh(0.5) ** 2),
        ("lambda * 1.0D-3 + .5e1", 5.002),
        ("010", 10),
        ("max(x, 3) × e", 3 * np.e),
        ("+".join(["1"] * 999), 999),
    ],
)
def test_what_people_type(text, value):
    assert Formula(text, ["x", "lambda"])({"x": 0.5, "lambda": 2.0}) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "4*atan(exp(x./0.8));",
        "4.*atan(exp(1).^(x.*1.25))",
        "4*np.arctan(np.exp(x/0.8))",
        "4*math.atan(numpy.power(np.e, x/w))",
        "4 ArcTan[Exp[x/0.8]]",
        "4 ArcTan[E^(125*^-2 x)]",
        "4*arctan(exp(1.25x))",
        "4 arctan exp(x/w)",
        "4 arctan e^{x/w}",
        "4arctan[exp{(1/w)(x − 0)}]",
        "2π − 4 arctan(exp(−x/√(1 − 0.6²)))",
        "π + 2 arcsin tanh(125·10⁻² x)",
        "pi + 2 sgn(x) arccos(sqrt(sech²(|x|/w)))",
        "4 atan(exp(w^-2 w (x)))",
    ],
)
def test_a_kink_pasted_from_elsewhere(text):
    x = np.linspace(-3, 3, 13)
    assert Formula(text, ["x", "w"])({"x": x, "w": 0.8}) == pytest.approx(4 * np.arctan(np.exp(x / 0.8)), abs=1e-13)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("1/2x", ["(1/2)*x", "1/(2*x)"]),
        ("3 + a/2 sech(x)", ["(a/2)*sech(x)", "a/(2*sech(x))"]),
        ("1/2π", ["(1/2)*π", "1/(2*π)"]),
        ("e^2x", ["(e^2)*x", "e^(2*x)"]),
        ("e^-a x", ["(e^-a)*x", "e^(-a*x)"]),
        ("x^2a", ["(x^2)*a", "x^(2*a)"]),
        ("x.^a.^3", ["(x^a)^3", "x^(a^3)"]),
        ("sin 2x", ["sin(2*x)", "sin(2)*x"]),
        ("sin x/2", ["sin(x/2)", "sin(x)/2"]),
        ("sin x^2", ["sin(x^2)", "sin(x)^2"]),
        ("2e - 1", ["2e-1", "2*e - 1"]),
        ("2 e-1", ["2e-1", "2*e - 1"]),
        ("a(x+1)", ["a*(x+1)", "a function a"]),
        ("ArcTan[x, a]", ["arctan2(a, x)", "arctan2(x, a)"]),
        ("tan^-1(x)", ["arctan(...)", "tan(...)^-1"]),
        ("0.4 0.2", ["a list with commas"]),
        ("1.5 x 10^-3", ["operator is missing"]),
        ("0.40(2)", ["operator is missing"]),
        ("1e", ["exponent of 1e is missing"]),
        ("ax", ["a*x"]),
        ("np.max(x, 0)", ["reduces an array"]),
        ("Log[2, x]", ["one argument"]),
        ("u = sech(x)", ["only the expression"]),
        (r"4\arctan(e^{x})", ["LaTeX"]),
        ("\frac{x}{2}", ["LaTeX"]),
    ],
)
def test_what_is_open_to_two_readings_is_refused(text, parts):
    with pytest.raises(sgpipe.InputError) as refusal:
        Formula(text, ["x", "a"])
    assert all(part in str(refusal.value).partition(": ")[2] for part in parts), refusal.value


def test_variables_keep_their_names():
    values = {"e": 3.0, "power": 5.0, "गति": 7.0, "e\u0301": 11.0, "unused": 0.0}
    formula = Formula("e power गति \xe9 / np.e + 2e-1", values)
    assert formula(values) == pytest.approx(1155 / np.e + 0.2)
    assert formula.names == set(values) - {"unused"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "unknown function '__import__'"),
        ("x.real", "unexpected '.'"),
        ("sinn(x)", "did you mean 'sin'"),
        ("y", "unknown name 'y'"),
        ("0,5", "decimals with a point"),
        ("sin + x", r"write sin\(...\)"),
        ("(x", "missing at the end"),
        ("", "missing at the end"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("-" * 500 + "x", "nesting"),
        ("x+" * 2000 + "x", "characters"),
        ("9^9^9^9", "is inf at x"),
        ("1/x", "is inf at x = 0"),
        ("x/10", "no multiple of 2π"),
    ],
)
def test_a_bad_formula_is_named(text, message):
    with pytest.raises(sgpipe.InputError, match=message):
        sgpipe.solve("finite-difference", {"kind": "formula", "u": text}, spacing=0.5, length=20, t_end=1)


@pytest.mark.parametrize("scheme", ["tsuchida-scalar", "tsuchida-two-component", "hirota"])
def test_a_formula_gives_what_the_named_kind_gives(scheme):
    formula = {
        "kind": "formula",
        "u": "-4*atan(exp(x/g))",
        "u_t": "2*0.6/g * sech(x/g)",
        "parameters": {"g": "sqrt(1 - 0.6^2)"},
    }
    runs = [
        sgpipe.solve(scheme, case, spacing="1/4", length=64, t_end=2)
        for case in (formula, {"kind": "antikink", "velocity": 0.6})
    ]
    assert np.abs(runs[0].u - runs[1].u).max() < 1e-10


@pytest.mark.parametrize("key", ["extra", "bias"])
def test_a_slip_in_a_force_is_answered_with_its_names(key):
    with pytest.raises(ValueError, match=r"did you mean 'u_t'\? Choose from: x, t, u, u_t, u_x"):
        Force.read({key: "-0.1 * ut"})
