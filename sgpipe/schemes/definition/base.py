"""What a scheme declares. Built-in lattices and users' plugins subclass `Scheme` alike."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

Method = Callable[..., Any]


class Scheme:
    """A lattice M y′ = f(y), with M constant.

    Only `name`, `equations` and `start` are required. Methods that take the fields get one symbol
    for each, in the order of `fields`: `u` is the value at site n, and `u[1]` its right neighbour.
    They may use arithmetic, numpy's elementary functions, `dt`, `self.dx` and the parameters.
    """

    name: ClassVar[str]
    frame: ClassVar[str] = "lab"
    fields: ClassVar[tuple[str, ...]] = ("u", "v")  # the first is the sine-Gordon field
    order: ClassVar[float | None] = None  # math.inf for exponential convergence
    max_spacing: ClassVar[float] = math.inf
    parameters: ClassVar[Mapping[str, float]] = {}  # defaults; each is an attribute of self
    source: ClassVar[str] = ""  # whom to cite
    winding_fields: ClassVar[int] = 1  # this many leading fields gain 2πW around the ring
    lax_twist: ClassVar[Any] = None  # the matrix that closes the monodromy, once for each winding

    # equations(*fields) -> one `dt(...) == ...` for each field
    equations: ClassVar[Method]
    # start(data, x) -> one array for each field, from data.u(x), data.u_t(x) and data.u_x(x)
    start: ClassVar[Method]
    # u_t(*fields) -> what to report as u_t; by default dt(u)
    u_t: ClassVar[Method]
    # energy(*fields), momentum(*fields) -> densities, whose sums times dx are conserved
    energy: ClassVar[Method]
    momentum: ClassVar[Method]
    # lax_pairs(*fields, lam) -> [(L, V), ...], 2×2 nested lists with dL/dt = V[1] L − L V
    lax_pairs: ClassVar[Method]
    # dispersion(k) -> the branches ω(k) about the vacuum
    dispersion: ClassVar[Method]
    # soliton(solitons, x, t) -> the fields of an exact lattice solution
    soliton: ClassVar[Method]
    # domain(*fields) -> {what it means: an expression that must stay positive}
    domain: ClassVar[Method]

    def __init__(self, dx: Any, parameters: Mapping[str, float] | None = None) -> None:
        self.dx = dx
        vars(self).update({**self.parameters, **(parameters or {})})


class FullyDiscrete(Scheme):
    """A lattice with its own time step. It has `forward` and `backward` in place of `equations`.

    Each maps the fields to those a time dx later or earlier, and its Lax pair obeys
    L(forward) V = V[1] L.
    """

    levels: ClassVar[int] = 1  # the time levels that one such step passes through
    forward: ClassVar[Method]
    backward: ClassVar[Method]
