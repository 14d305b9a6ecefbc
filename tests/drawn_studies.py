"""Hypothesis strategies for small whole studies, and for edits to them.

To cover a new key, add its values to one of the tables here, or draw it in `cases` or `studies`. To cover a new way
of changing a study, add a function to `EDITS`. Built-in schemes and measures are found by themselves.
"""

import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from hypothesis import strategies as st

from sgpipe.measures import registry as measures
from sgpipe.schemes import registry as schemes

PLUGIN = '''
from numpy import cos, diff, pi, r_, sin

import constants
from sgpipe import Scheme, dt, measure


class Blend(Scheme):
    name = "blend"
    parameters = {{"theta": 0.5}}

    def average(self, f):
        return f + self.theta / 12 * (f[1] - 2 * f + f[-1])

    def equations(self, u, v):
        laplacian = {stiffness} * (u[1] - 2 * u + u[-1]) / self.dx**2
        return [dt(u) == v, dt(self.average(v)) == laplacian - self.average(sin(u) - self.force(u, v))]

    def start(self, data, x):
        return [data.u(x), {kick} * data.u_t(x)]


def make(mass):
    class Made(Scheme):
        name = "made"
        order = 2

        def equations(self, u, v):
            return [dt(u) == v, dt(v) == (u[1] - 2 * u + u[-1]) / self.dx**2 - mass * sin(u) + self.force(u, v)]

        def start(self, data, x):
            return [data.u(x), data.u_t(x)]

        def energy(self, u, v):
            return v**2 / 2 + ((u[1] - u) / self.dx) ** 2 / 2 + mass * (1 - cos(u))

    return Made


Made = make({mass})


class Leapfrog(Scheme):
    name = "leapfrog"
    fields = ("u",)
    order = 2

    def step(self, u):
        u_tt, u_xx = (u.next - 2 * u + u.previous) / self.dt**2, (u[1] - 2 * u + u[-1]) / self.dx**2
        return [u_tt == u_xx - constants.MASS * sin(u) + self.force(u, (u.next - u.previous) / (2 * self.dt))]


class Plain(Scheme):
    name = "plain"
    order, time_order = 2, 2

    def start(self, data, x):
        return [data.u(x), data.u_t(x)]

    def advance(self, u, v):
        u = u + self.dt / 2 * v
        ring = r_[u[-1] - 2 * pi * self.winding, u, u[0] + 2 * pi * self.winding]
        v = v + self.dt * (diff(ring, 2) / self.dx**2 - constants.MASS * sin(u))
        return [u + self.dt / 2 * v, v]


@measure
def notch(run):
    return int(8 * {scale} * abs(run.u_t).max())


@measure
def peak(run):
    """The largest |u_t| at the end."""
    return {scale} * float(abs(run.u_t[-1]).max())


@measure
def fate(run):
    u = float(run.u[-1].mean()) + constants.OFFSET
    return {{"side": "high" if u > 1 else "low", "turns": round(u), "is_up": u > 0, "high_u": u if u > 1 else None}}


@measure
def middle(run):
    return run.u.isel(x=run.x.size // 2)
'''
# The numbers in the user's files, which an edit may change.
NUMBERS = {"stiffness": 1.0, "kick": 1.0, "mass": 1.0, "scale": 1.0, "MASS": 1.0, "OFFSET": 0.0, "height": 0.5}
PLUGIN_SCHEMES = ["blend", {"name": "blend", "theta": [0, 1]}, {"name": "blend", "theta": 1}, "made", "leapfrog"]
PLUGIN_MEASURES = ["peak", "fate", "middle"]
# A study is refused if a measure fits none of its cases, so these bring a case along.
CASE_FOR_MEASURE = {
    **dict.fromkeys(["charges", "collision", "collision_shift"], "kink-antikink"),
    **dict.fromkeys(["kink_speed", "passed", "solitons"], "kink"),
}
LENGTH = 24
# Each kind with its keys, and then one key that can be swept, with values from which `v` and `v/2` are valid too.
KINDS = {
    "kink": ({}, "velocity"),
    "antikink": ({"position": 1}, "velocity"),
    "breather": ({}, "frequency"),
    "kink-antikink": ({"separation": 6}, "velocity"),
    "kink-train": ({"winding": 2}, "velocity"),
    "solitons": (
        {"members": [{"kind": "kink", "velocity": "a", "position": "-L/8"}, {"kind": "antikink", "position": "L/8"}]},
        "parameters.a",
    ),
    "formula": ({"u": "a * sech(x)", "u_t": "sech(x / 2)^2"}, "parameters.a"),
    "exact": ({"u": "a * sin(2*pi*x/L - t)", "manufacture": True}, "parameters.a"),
    "file": ({"path": "data.csv"}, "force.bias"),
}
VALUES = [0.3, 0.5, 0.6]
FORCES = [
    {"damping": 0.1, "bias": 0.05},
    {"damping": 0.1, "bias": [0, 0.1]},
    {"bias": "0.1 * sin(t)"},
    {"extra": "0.2 / spacing * max(0, 1 - abs(x)/spacing) * sin(u)"},
    {"extra": "0.2 * sech(x)^2 * sin(u)"},
]
NOISE = {"damping": 0.1, "temperature": 0.05}
ENDS = ["free", "fixed", {"absorbing": 4}, {"left": "fixed", "right": {"slope": 0.1}}, ["ring", "free"]]
ENDS += [{"slope": "0.1 * sin(t)^2"}, {"left": {"value": "0.2 * sin(t)^3"}, "right": {"absorbing": 4}}]
EXACT_ENDS = [{"value": "exact"}, {"left": {"value": "exact"}, "right": {"slope": "exact"}}]
FIXED_STEPS = [
    {"step": 0.1},
    {"step": [0.25, 0.125]},
    {"courant": 0.25},
    {"step": 0.125, "estimate": False},
    {"integrator": ["gauss", "verlet"], "step": 0.125},
    {"integrator": ["splitting", "gauss"], "step": 0.25},
    {"step": "spacing^2 / 4"},
]
TIMES = [*FIXED_STEPS, {}, {"order": 4, "tolerance": 1e-5}]
SPACINGS = [[0.75], [0.75, 0.5], [0.7], [0.8, 0.6, 0.4]]
T_ENDS = [1, 0.5, 2, "L / 16"]
SNAPSHOTS = [3, 2, 5, {"every": 0.25}]


class Study(NamedTuple):
    keys: dict
    numbers: dict

    def write(self):
        """Write the study and its other files into the working folder. A file that stays the same is not touched."""
        x = np.linspace(-LENGTH / 2, LENGTH / 2, 97)
        texts = {
            "study.yaml": yaml.safe_dump(self.keys, sort_keys=False),
            "mine.py": PLUGIN.format(**self.numbers),
            "constants.py": "MASS = {MASS}\nOFFSET = {OFFSET}\n".format(**self.numbers),
            "data.csv": "x,u\n" + "".join(f"{at},{self.numbers['height'] * np.exp(-(at**2) / 4)}\n" for at in x),
        }
        for name, text in texts.items():
            if not Path(name).exists() or Path(name).read_text() != text:
                Path(name).write_text(text)

    def __repr__(self):
        changed = {name: value for name, value in self.numbers.items() if value != NUMBERS[name]}
        return f"\n{yaml.safe_dump(self.keys, sort_keys=False, default_flow_style=None)}# in its files: {changed}\n"


def one_of(values):
    return st.sampled_from(values).map(copy.deepcopy)


def sometimes(draw, one_in=3):
    return draw(st.sampled_from([False] * (one_in - 1) + [True]))


def put(keys, path, value):
    *outer, last = path.split(".")
    for key in outer:
        keys = keys.setdefault(key, {})
    keys[last] = value


def name_of(scheme):
    return scheme if isinstance(scheme, str) else scheme["name"]


@st.composite
def scheme_lists(draw):
    """The first runs on any case, so that few studies have nothing to run."""
    first = draw(one_of(["finite-difference", "strauss-vazquez", *PLUGIN_SCHEMES]))
    others = [one for one in (*schemes.built_in(), *PLUGIN_SCHEMES, *["plain"] * 3) if name_of(one) != name_of(first)]
    return [first, *draw(st.lists(one_of(others), max_size=2, unique_by=name_of))]


@st.composite
def cases(draw):
    kind = draw(one_of(list(KINDS)))
    keys, swept = copy.deepcopy(KINDS[kind])
    case = {"kind": kind, **keys}
    if sometimes(draw):
        case["force"] = draw(one_of(FORCES if swept != "force.bias" else FORCES[-1:]))
    if sometimes(draw):
        case["ends"] = draw(one_of(EXACT_ENDS if kind == "exact" else ENDS))

    form = draw(one_of(["single", "list", "range", "derived", "rows", "derived rows"]))
    if form.startswith("derived"):
        put(case, "parameters.v", draw(one_of([0.6, [0.3, 0.6]])))
    if form == "rows":
        other = draw(one_of([{}, {"t_end": 0.5}, {"length": 30}, {"time.step": 0.05}, {"spacing": 0.6}]))
        case["rows"] = [{swept: VALUES[0]}, {swept: VALUES[1], **other}]
        if "time.step" in other:
            case["time"] = {"step": 0.125}
    elif form == "derived rows":
        case["rows"] = [{swept: "v"}, {swept: "v/2"}]
    else:
        values = {"list": VALUES[:2], "range": {"from": 0.2, "to": 0.6, "count": 3}, "derived": "tanh(v)"}
        put(case, swept, values.get(form, VALUES[0]))

    if form in ("list", "range") and sometimes(draw, 2):
        case |= {"find": {"along": swept, "where": "notch", "within": 0.06}, "analyses": ["notch"]}
    elif form != "rows" and swept != "force.bias" and kind != "exact" and sometimes(draw, 4):
        put(case, "force.bias", draw(one_of([[0, 0.1], [0, 0.1, 0], [0, 0.2, 0.1]])))
        case["continue"] = "force.bias"
    elif sometimes(draw, 6):
        case["analyses"] = draw(one_of([[], PLUGIN_MEASURES]))

    seeds = draw(one_of([None, None, None, "one", "list", "rows", "unlike rows"])) if kind != "exact" else None
    if seeds:
        case["force"] = case.get("force", {}) | NOISE
        case["time"] = {"step": 0.125}
    if seeds in ("one", "list"):
        case["force"]["seed"] = 5 if seeds == "one" else draw(one_of([[1, 2], [2, 3, 4]]))
    elif seeds == "rows":
        case["rows"] = [row | {"force.seed": seed} for seed in (1, 2) for row in case.get("rows", [{}])]
    elif seeds:
        case["rows"] = [row | {"force.seed": seed} for seed, row in enumerate(case.get("rows", [{}]), 7)]

    if sometimes(draw, 6):
        case["schemes"] = draw(scheme_lists())
    elif seeds:  # few schemes take noise
        case["schemes"] = draw(one_of([["finite-difference"], ["made", "leapfrog"], ["spectral", "made"]]))
    elif form == "rows" and sometimes(draw):
        case["schemes"] = ["blend", "finite-difference"]
        case["rows"][0]["scheme.theta"] = 0
    if sometimes(draw, 6):
        case["t_end"] = draw(one_of(T_ENDS))
    if sometimes(draw, 6):
        case["sites"] = [32, 48]
    return case


def analyses():
    return st.lists(one_of([*PLUGIN_MEASURES, *measures.built_in()]), max_size=3, unique=True)


# The keys at the top of a study. An edit draws one of them again.
TOP = {
    "schemes": scheme_lists(),
    "baseline": one_of([None, "finite-difference", "izergin-korepin", "blend", {"name": "blend", "theta": 0.25}]),
    "reference": one_of(["none", "auto", "auto"]),
    "keep": one_of(["runs", "runs", "runs", "measures"]),
    "error_times": one_of([[], ["t_end"]]),
    "spacings": one_of(SPACINGS),
    "t_end": one_of(T_ENDS),
    "snapshots": one_of(SNAPSHOTS),
    "time": one_of(TIMES),
    "analyses": analyses(),
}


@st.composite
def studies(draw):
    keys = {key: draw(values) for key, values in TOP.items()}
    keys |= {"length": LENGTH, "plugins": ["mine.py"], "figures": {"formats": "png", "width": "8.6cm"}}
    if sometimes(draw):
        keys["figures"]["plots"] = {"mine": {"table": "cost", "x": "spacing", "y": "steps", "colour": "scheme"}}
    keys["cases"] = dict(zip("abc", draw(st.lists(cases(), min_size=1, max_size=3)), strict=False))
    return Study(keys, dict(NUMBERS))


def change_a_key(draw, study):
    key = draw(one_of(list(TOP)))
    study.keys[key] = draw(TOP[key].filter(lambda value: value != study.keys[key]))


def run_longer(draw, study):
    study.keys["t_end"] = f"2 * ({study.keys['t_end']})"
    if isinstance(study.keys["snapshots"], int):  # at the same times, so that the stored runs can go on
        study.keys["snapshots"] = 2 * study.keys["snapshots"] - 1


def replace_or_add_a_case(draw, study):
    study.keys["cases"][draw(one_of([*study.keys["cases"], "new"]))] = draw(cases())


def rename_a_case(draw, study):
    study.keys["cases"]["renamed"] = study.keys["cases"].pop("a")


def change_numbers_in_files(draw, study):
    for name in draw(st.lists(one_of(list(NUMBERS)), min_size=2, unique=True)):
        study.numbers[name] += 0.125


EDITS = [change_numbers_in_files, change_a_key, run_longer, replace_or_add_a_case, rename_a_case]


@st.composite
def edited_studies(draw):
    """A study, and the same after one or two edits."""
    study = draw(studies())
    edited = copy.deepcopy(study)
    for edit in draw(st.lists(st.sampled_from(EDITS), min_size=1, max_size=2, unique=True)):
        edit(draw, edited)
    for one in (study, edited):
        if one.keys["keep"] == "measures":
            one.keys["reference"] = "none"
        if one.keys["reference"] == "none" or not one.keys["error_times"]:
            del one.keys["error_times"]
        for kind in filter(None, map(CASE_FOR_MEASURE.get, one.keys["analyses"])):
            one.keys["cases"][kind] = {"kind": kind, "velocity": 0.5, **KINDS[kind][0]}
    return study, edited
