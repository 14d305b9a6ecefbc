import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray

import sgpipe
from sgpipe.continuum.cases import read_case
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.readers.rows import read_rows

pytestmark = pytest.mark.usefixtures("folder")
LAB, RING = FRAMES["lab"], Domain(30)
X = np.linspace(-15, 15, 61)


def kink(t=0.0):
    phase = 1.25 * (X - 0.6 * t)
    return {"x": X, "u": 4 * np.arctan(np.exp(phase)), "u_t": -1.5 / np.cosh(phase)}


def lines(columns, separator=" "):
    return "".join(separator.join(f"{v:.15e}" for v in row) + "\n" for row in np.column_stack(list(columns)))


def table(header, order="x u u_t", separator=",", t=0.0):
    known = kink(t) | {"t": np.full(len(X), t), "other": np.cos(X)}
    known |= {f"{name}°": np.rad2deg(known[name]) for name in ("u", "u_t")}
    return header + "\n" + lines((known[name] for name in order.split()), separator)


def load(content=None, path="data", domain=RING, **keys):
    if content is not None:
        Path(path).write_text(content, encoding="utf-8")
    case = read_case({"kind": "file", "path": path, **keys})
    case.check(LAB, domain)
    return case


def assert_kink(case, t=0.0, codes=(), at_rest=False):
    data, x, wanted = case.data(LAB, RING), X[:-1], kink(t)
    assert data.u(x) == pytest.approx(wanted["u"][:-1], abs=1e-12)
    assert data.u_t(x) == pytest.approx(wanted["u_t"][:-1] * (not at_rest), abs=1e-12)
    assert codes is None or [notice.code for notice in case.notices(LAB, RING, 0.5)] == list(codes)


UNDERSTOOD = [
    (table("position x,time derivative,field u", "x u_t u"), ["columns-by-words"]),
    (table("# position velocity phase", "x u_t u", " "), ["columns-by-words"]),
    (table("# position, phase and angular velocity", separator=" "), []),
    (table("% Position (m)   Phase (rad)   Velocity (rad / s)", separator=" "), []),
    (table("x,∂φ/∂t,φ", "x u_t u"), ["columns-by-words"]),
    (table("x,u,dudt"), []),
    (table("x,u,U,ut", "x u other u_t"), ["exact-name-chosen"]),
    (table("# column 1: x\n# column 2: u_t\n# column 3: u", "x u_t u", " "), []),
    (table("# moving kink data", separator=" "), []),
    (table("# kink phase data", separator=" "), ["comment-as-title"]),
    (table("# initial phase profile", separator=" "), ["comment-as-title"]),
    (table("% phase of kink"), ["comment-as-title"]),
    (table("# kink velocity data", separator="\t"), ["comment-as-title"]),
    (table("# kink, moving, exact", separator=" "), ["comment-as-title"]),
    (table("# position velocity phase\n# kink phase data", "x u_t u", " "), ["columns-by-words"]),
    (table("# kink, velocity = 0.6, position = 0", separator=" "), []),
    (table("# kink with velocity 0.6: phase against position", separator=" "), []),
    (table("# position x field u time derivative", separator=" "), []),
    (table("0,1,2"), []),
    (table("x,u (deg),u_t (deg/s)", "x u° u_t°"), ["degrees-converted"]),
    (table("x u [°] u_t [rad/s]", "x u° u_t", " "), ["degrees-converted"]),
    (table("x,u_deg,u_t", "x u° u_t°"), ["degrees-converted"]),
    (table("x,u,u_t\nm,degrees,degrees/s", "x u° u_t°"), ["degrees-converted"]),
    (table("x (deg),u,u_t"), []),
    (table("# angles in degrees\nx,u,u_t"), ["degrees-mentioned"]),
    (table("", separator="\t").replace("e", "*^"), []),
]


@pytest.mark.parametrize(("content", "codes"), UNDERSTOOD, ids=range(len(UNDERSTOOD)))
def test_headers_that_are_understood(content, codes):
    assert_kink(load(content), codes=codes)


REFUSED = {
    "'u exact' and 'u numeric' could each be u": table("x,u exact,u numeric"),
    r"'u \(1\) @ t=0' and 'u \(1\) @ t=1' could each be u": table("% X   u (1) @ t=0   u (1) @ t=1", separator="   "),
    "'x', 't=0', 't=1'": table("x,t=0,t=1"),
    "'Ort in m', 'Rate', 'Winkel'": table("Ort in m,Rate,Winkel"),
    "'Ort', 'Rate', 'Winkel'": table("# Ort, Rate, Winkel", separator=" "),
    "'r', 'p', 'q'": table("# r p q", separator=" "),
    "'distance', 'speed', 'phase'": table("# distance speed phase", separator=" "),
    "'u', 'u_t', 'other'": table("# u u_t other", separator=" "),
    "'time', 'phase', 'velocity'": table("# time phase velocity", separator=" "),
    "'z', 'phase', 'energy'": table("# z phase energy", separator=" "),
    "'x', 'magnetic field'": table("x,magnetic field", "x u"),
    "speaks of other columns": table("# the phase as a function of position, with its energy density", separator=" "),
    "other columns.*'x u exact u numeric'": table("# x u exact u numeric", separator=" "),
    "other columns.*'field value position'": table("# field value position", "x u", " "),
    "other columns.*'initial velocity profile'": table("# initial velocity profile", "x u", " "),
    "has 4 values": table("", "x u u_t other"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_column_is_never_guessed(message):
    with pytest.raises(sgpipe.InputError, match=f"{message}.*`columns: {{x:"):
        load(REFUSED[message])
    assert_kink(load(columns={"x": 1, "u": 2, "u_t": None}), at_rest=True)


def test_a_title_that_may_be_a_header_needs_attention_and_yields_to_columns():
    for title, is_doubtful in {"# kink phase data": False, "# z q w": True, "# phase of kink": True}.items():
        (notice,) = load(table(title, separator=" ")).notices(LAB, RING, 0.5)
        assert notice.needs_attention == is_doubtful
    assert_kink(load(table("# rate phase z", "u_t u x", " "), columns={"x": "z", "u_t": "rate"}))
    assert_kink(load(table("# change phase z", "u_t u x", " "), columns={"x": "z", "u_t": "change"}))


def test_columns_by_name_or_number():
    assert_kink(load(table("a,b b,c (1)", "u_t x u"), columns={"x": "B b", "u": "c", "u_t": "1"}))
    assert_kink(load(table("x,u,v"), columns={"u_t": "v"}))
    assert_kink(load(table("position,field value,energy density")), codes=["columns-unused"], at_rest=True)
    mistakes = {"count from 1": {"x": 0}, "same column": {"x": 1, "u": 1}, "columns.u: .*'w' does not": {"u": "w"}}
    for message, columns in mistakes.items():
        with pytest.raises(sgpipe.InputError, match=message):
            load(columns=columns)
    with pytest.raises(sgpipe.InputError, match="give it in radians or degrees"):
        load(table("x,u (units of π),u_t"))


TIMES = (1.0, 2.5, 0.0)
BLOCKS = {
    "a column": "t,x,u,u_t" + "".join(table("", "t x u u_t", t=t) for t in TIMES),
    "comments": "".join(table(f"# t = {t}\n# x u u_t", separator=" ", t=t) + "\n" for t in TIMES),
    "titles and headers": "".join(table(f"Time: {t} s\nx;u;u_t", separator=";", t=t) for t in TIMES).replace(".", ","),
}


@pytest.mark.parametrize("form", BLOCKS)
def test_several_times_in_text(form):
    assert_kink(load(BLOCKS[form]), 2.5)
    assert_kink(load(at=1), 1.0)
    with pytest.raises(sgpipe.InputError, match=r"at: .*no time 2; .* nearest is 2\.5"):
        load(at=2)


def test_blocks_without_times():
    assert_kink(load("".join(table("", separator=" ", t=t) for t in TIMES)), 0.0, ["last-block"])
    with pytest.raises(sgpipe.InputError, match="states no times"):
        load(at=1)


def stacked(times=TIMES):
    return {name: np.array([kink(t)[name] for t in times]) for name in ("u", "u_t")}


@pytest.mark.parametrize("order", [("step", "x"), ("x", "step")])
def test_several_times_in_netcdf(order):
    fields = {name: (("step", "x"), values) for name, values in stacked().items()}
    xarray.Dataset(fields, {"x": X, "time": ("step", list(TIMES))}).transpose(*order).to_netcdf("data")
    assert_kink(load(), 2.5, ["latest-time"])
    assert_kink(load(at=0))


def test_netcdf_names_units_and_types():
    u, u_t = kink()["u"], kink()["u_t"]
    xarray.Dataset({"u": ("x", u), "U": ("x", 2 * u), "dudt": ("x", u_t)}, {"x": X}).to_netcdf("data")
    assert_kink(load(), codes=["exact-name-chosen"])
    xarray.Dataset({"u": ("x", np.rad2deg(u), {"units": "degree"})}, {"x": X}).to_netcdf("data")
    assert_kink(load(), codes=["degrees-converted"], at_rest=True)
    with netCDF4.Dataset("data", "w", auto_complex=True) as file:
        file.createDimension("x", len(X))
        file.createVariable("x", float, "x")[:] = X
        file.createVariable("u", np.complex128, "x")[:] = u + 1j
    with pytest.raises(sgpipe.InputError, match="u is complex"):
        load()


@pytest.mark.parametrize("snapshots", [1, 1500])
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_a_cut_off_netcdf_file_is_refused(form, snapshots):
    fields = {name: (("t", "x"), values) for name, values in stacked([0] * snapshots).items()}
    xarray.Dataset({"x": ("x", X)} | fields).to_netcdf("data", format=form, engine="netcdf4", unlimited_dims=["t"])
    assert_kink(load())
    whole = Path("data").read_bytes()
    for missing in (1, 8, 400, len(whole) - 40):
        Path("data").write_bytes(whole[:-missing])
        with pytest.raises(sgpipe.InputError, match="cut off"):
            load()


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_matlab_and_numpy_files():
    scipy.io.savemat("data.mat", {"run": kink() | {"velocity": 0.6, "note": "a kink"}})
    assert_kink(load(path="data.mat"))
    np.save("data.npy", np.column_stack(list(kink().values())))
    assert_kink(load(path="data.npy", columns={"x": 1, "u": 2, "u_t": 3}))
    np.savez("data.npz", **kink(), settings=np.array([Trap()]))
    assert_kink(load(path="data.npz"))
    mistakes = {
        "not unpickled": {"x": X, "u": np.array([Trap()])},
        "u is complex": {"x": X, "u": X + 1j},
        "u is square": {"x": X, "t": X, "u": np.outer(X, X)},
        "at most on t": {"x": X, "u": stacked()["u"]},
    }
    for message, arrays in mistakes.items():
        np.savez("data.npz", **arrays)
        with pytest.raises(sgpipe.InputError, match=message):
            load(path="data.npz")
    assert not Path("unpickled").exists()
    with zipfile.ZipFile("data.xlsx", "w") as sheet:
        sheet.writestr("xl/workbook.xml", "")
    with pytest.raises(sgpipe.InputError, match="save it as CSV"):
        load(path="data.xlsx")


def write_in_a_random_form(random):
    """The kink at t = 2.5, perhaps among earlier times."""

    def pick(*options):
        return options[random.integers(len(options))]

    times, in_degrees = pick([2.5], random.permutation(TIMES)), pick(False, True)
    fields = {name: np.rad2deg(one) if in_degrees else one for name, one in stacked(times).items()}
    names = {"t": pick("t", "time"), "x": pick("x", "X", "position"), "u": pick("u", "U", "u0", "phi", "phase")}
    names["u_t"] = pick("u_t", "ut", "dudt", "u_dot", "phi_t", "velocity")
    form = pick("text", "text", "text", "netcdf", "npz", "mat")
    if form == "netcdf":
        variables = {names[k]: (("k", "n"), v, {"units": "deg" if in_degrees else "rad"}) for k, v in fields.items()}
        dataset = xarray.Dataset(variables, {names["x"]: ("n", X), names["t"]: ("k", times)})
        return dataset.transpose(*random.permutation(["k", "n"])).to_netcdf(
            "data", format=pick("NETCDF4", "NETCDF3_64BIT")
        )
    if form != "text":
        turn = pick(np.transpose, np.array)
        arrays = {names["x"]: X, names["t"]: times} | {names[k]: turn(v) for k, v in stacked(times).items()}
        with Path("data").open("wb") as file:
            return (
                np.savez(file, **arrays)
                if form == "npz"
                else scipy.io.savemat(file, arrays, oned_as=pick("row", "column"))
            )
    columns = {"t": np.repeat(times, len(X)), "x": np.tile(X, len(times))} | {k: v.ravel() for k, v in fields.items()}
    order, separator = random.permutation(list(columns)), pick(",", ", ", ";", "\t", " ", "   ", " | ")
    unit = pick(" (deg)", "[°]") if in_degrees else pick("", " (rad)")
    rows = lines((columns[k] for k in order), separator).replace("e", pick("e", "E", "D", "*^"))
    rows = rows.replace(".", "." if "," in separator else pick(".", ",")).splitlines()
    header = pick("", "# ", "% ") + separator.join(names[k] + unit * k.startswith("u") for k in order)
    text = [pick("", "# moving kink data", "Run 7 of 12"), header, *pick(rows, random.permutation(rows))]
    return Path("data").write_bytes(
        pick("\n", "\r\n").join(text).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_field_written_in_any_accepted_form_is_read_back(seed):
    random = np.random.default_rng(seed)
    for _ in range(40):
        write_in_a_random_form(random)
        assert_kink(load(), 2.5, codes=None)


def test_x_min_and_what_was_read():
    with pytest.raises(sgpipe.InputError, match="set `x_min: 0`"):
        load("x u u_t\n" + lines((kink() | {"x": X + 15}).values()))
    case = load(domain=Domain(30, 0))
    assert case.data(LAB, Domain(30, 0)).u(X[:-1] + 15) == pytest.approx(kink()["u"][:-1], abs=1e-12)
    text = case.describe(Domain(30, 0))
    assert "u from column 2 ('u')" in text and "from x = 0 to 30; winding 1" in text
    assert float(text.rpartition(" ")[2]) == pytest.approx(8 * 1.25, rel=1e-3)


def test_a_pulse_on_the_seam_of_a_file_gets_a_notice():
    (notice,) = load("x u u_t\n" + lines([X, 0 * X, 1 / np.cosh(X - 15)])).notices(LAB, RING, 0.5)
    assert notice.code == "data-at-seam" and "u_t jumps by" in notice.text


def test_a_run_with_its_kink_on_the_seam_is_a_valid_input():
    size = {"spacing": 1, "length": 20, "snapshots": 41, "time": {"step": 0.25}}
    run = sgpipe.solve("finite-difference", {"kind": "kink", "velocity": 0.5}, t_end=40, **size)
    run.to_netcdf("data")
    assert np.abs(run.u[:, -1] - run.u[:, 0] - 2 * np.pi).max() > 1.5
    for t in run.t.values:
        data = load(domain=Domain(20), at=t).data(LAB, Domain(20))
        assert data.winding == 1 and data.u(run.x.values) == pytest.approx(run.u.sel(t=t).values, abs=1e-12)
    run.assign(u=-run.u).to_netcdf("data")  # the stored winding no longer holds
    assert load(domain=Domain(20), at=0).data(LAB, Domain(20)).winding == -1


@pytest.mark.parametrize(
    "content",
    [
        "a,w\n1.5,2\n-3,0.25\n",
        "Points, first try\n\n# by hand\na;w\n1,5;2\n−3;0,25",
        "# a w\n1.5e0 2\n-3 2.5D-1\n",
        ",a,w [1]\n0,1.5,2\n1,-3,0.25\n",
        '"a"\t"w"\n"1.5"\t"2"\n\t\n"-3"\t"0.25"\n',
    ],
)
def test_rows_as_people_save_them(content):
    Path("rows").write_text(content, encoding="utf-16")
    assert read_rows(Path("rows")) == [{"a": 1.5, "w": 2}, {"a": -3, "w": 0.25}]


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("Some speeds\nv\n0,5\n0,25\n", [{"v": 0.5}, {"v": 0.25}]),
        ("u\n2 sech(x)\nmax(x, 1)\n", [{"u": "2 sech(x)"}, {"u": "max(x, 1)"}]),
        ("u,path\na * x,one two.csv\nx,b.csv\n", [{"u": "a * x", "path": "one two.csv"}, {"u": "x", "path": "b.csv"}]),
        ("a w\n1/3 pi\n", [{"a": "1/3", "w": "pi"}]),
    ],
)
def test_rows_of_text_and_of_one_column(content, rows):
    Path("rows").write_text(content)
    assert read_rows(Path("rows")) == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4\n", "row 1: a header is missing"),
        ("a,w\n1,2\n3\n4,5\n", "row 3: w is missing"),
        ("a,w\n1,5,2\n3,5,4\n", "row 2 has 3 values"),
        ("a,a\n1,2\n", "a twice"),
        ("a,w\n1,(2)\n", r"row 2: w is '\(2\)'"),
        ("a;w\n1;1,200\n", "could be 1.200 or 1200"),
        ("a,phase (deg)\n1,90\n", "not converted"),
    ],
)
def test_a_fault_in_rows_is_named(content, message):
    Path("rows").write_text(content)
    with pytest.raises(sgpipe.InputError, match=message):
        read_rows(Path("rows"))
