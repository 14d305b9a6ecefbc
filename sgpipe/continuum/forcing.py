"""The whole force on the ring that is stepped: the user's, that of the ends, and their mirror images.

It is one expression. numpy evaluates it for the checks here, and a scheme takes its `shape` into its own equations.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import Domain, Mirror
from sgpipe.continuum.force import FIELDS, Force, count_operations
from sgpipe.continuum.force_aliasing import unresolved_place
from sgpipe.continuum.lift import Lift
from sgpipe.continuum.ring import Array, Data
from sgpipe.support import limits
from sgpipe.support.derivatives import CORNERS, JUMPS
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import ARITHMETIC, Expr, Node, Source, apply, source, symbol
from sgpipe.support.graph import Graph, with_values

_MOVING = frozenset(("t", *FIELDS))
_NEGLIGIBLE = 1e-6  # of a jump or a corner in the force
# Times and fields of no special value, on which a force is probed.
_PROBES = dict(zip(("t", *FIELDS), np.sin(np.outer((1.1, 2.3, 3.7, 5.3), np.arange(1, 8)))[..., None], strict=True))
_PROBES |= {"t": 9 * _PROBES["t"] ** 2, "u": 7 * _PROBES["u"]}
_SMALL_FIELDS = np.array([[0.0], [0.3], [-0.3], [np.pi]])
_PARTS_OF_A_RUN = np.append(np.arange(16) * 0.6180339887 % 1, 1)[:, None]  # uneven, so that no period hides in them
_NUDGE = 1e-3  # of a field, for a difference quotient


class ForceShape(NamedTuple):
    """A force without its values, which is all that a kernel depends on.

    Its numbers are symbols, and its functions of x alone are profiles, so one kernel serves a whole sweep of them.
    """

    node: Node  # of an expression in the symbols t, u, u_t and u_x, the keys of `Forcing.numbers`, and the profiles
    is_mirrored: bool


class _Separated(NamedTuple):
    """A force, taken apart into its shape and the values that belong to it."""

    shape: Expr
    numbers: dict[str, float]
    profiles: list[Node]


class LinearForce(NamedTuple):
    """The force −stiffness · u − damping · u_t. Each is one number, or one for each site."""

    stiffness: Any
    damping: Any


def _symbols_in(e: Expr) -> set[str]:
    return Graph([e]).symbols


def _is_zero(e: Expr) -> bool:
    return e.node.op == "number" and e.node.value == 0


def _on_arrays(graph: Graph, values: Mapping[str, Any]) -> Array:
    """Evaluate a graph of one output, with a value for each x even if it does not depend on x."""
    return graph.evaluate({}, values)[0] + np.zeros(np.shape(values["x"]))


def _separated(force: Expr, derived: list[Expr]) -> _Separated:
    """Name each number, and each function of the place alone.

    A number gets a new name wherever it stands, so that the shape is the same when two of them happen to be equal.
    But the `derived` parts hold derivatives, which use their own parts many times over, and those stay shared.
    """
    moving: dict[Node, None] = {}  # in the order in which they are computed
    for node in Graph([force]).nodes:
        if node.value in _MOVING or any(argument in moving for argument, _ in node.args):
            moving[node] = None
    shared: dict[Node, Expr] = {}
    numbers: dict[str, float] = {}
    profiles: list[Node] = []

    def shape_of(e: Expr) -> Expr:
        node, arguments = e.node, e.args
        if node in shared:
            return shared[node]
        if node.op == "number":
            name = f"number{len(numbers)}"
            numbers[name] = node.value
            return symbol(name)
        if node not in moving:
            if node not in profiles:
                profiles.append(node)
            return source(Source(0, profile=profiles.index(node)))
        if node.op == "power" and arguments[1].node.op == "number":  # u^2 is a product, and holds for u < 0 too
            return apply("power", shape_of(arguments[0]), arguments[1])
        return apply(node.op, *map(shape_of, arguments)) if arguments else e

    in_derived = set(Graph(derived).nodes)
    for node in moving:
        if node in in_derived:
            shared[node] = shape_of(Expr(node))
    return _Separated(shape_of(force), numbers, profiles)


def _part_in_x(e: Expr) -> Expr | None:
    """Strip the outer factors and terms that do not hold x, so that a sweep over a force's strength is judged once."""
    op, arguments = e.node.op, e.args
    if op in ("multiply", "divide") and any(map(_is_zero, arguments)):
        return None
    varying = [argument for argument in arguments if "x" in _symbols_in(argument)]
    if op in ARITHMETIC and len(varying) == 1 and not (op == "divide" and varying[0] is arguments[1]):
        return _part_in_x(varying[0])
    return e if "x" in _symbols_in(e) else None


@lru_cache(maxsize=1024)
def _unresolved_place(node: Node, domain: Domain, sites: int, t_end: float) -> float | None:
    graph, probes = Graph([Expr(node)]), _PROBES | {"t": t_end * _PARTS_OF_A_RUN[: len(_PROBES["t"])]}
    return unresolved_place(lambda x: np.atleast_2d(_on_arrays(graph, probes | {"x": x})), domain, sites)


def _on_the_whole_ring(given: Expr, damping: Expr, mirror: Mirror | None, lift: Lift | None) -> Expr:
    """Return the force on U, but for the damping of U_t. `Forcing.places` explains the new symbols."""
    if not mirror:
        return with_values(given, {})  # which adds its terms up if they are numbers
    u, u_t, u_x = map(symbol, FIELDS)
    sign, u_x = symbol("sign"), symbol("slope_sign") * u_x
    if mirror.domain.has_fixed_end:  # an odd image turns the signs of the fields, and of the force
        u, u_t = sign * (u - symbol("offset")), sign * u_t
    fields = {"u": u, "u_t": u_t, "u_x": u_x}
    if lift:
        lifted = {name: field + lift.fields[name] for name, field in fields.items()}
        total = with_values(given, lifted) + lift.push + apply("sin", u) - apply("sin", lifted["u"])
        total -= damping * lift.fields["u_t"]
    else:
        total = with_values(given, fields)
    return sign * total if mirror.domain.has_fixed_end else total


class Forcing:
    """The force of one problem, with its parameters put in, as a function on the ring that is stepped."""

    def __init__(
        self,
        force: Force,
        parameters: Mapping[str, float],
        domain: Domain,
        mirror: Mirror | None,
        lift: Lift | None = None,
    ) -> None:
        self.force, self.domain, self.mirror, self.lift = force, domain, mirror, lift
        damping, bias, extra = (
            force.expression(key, parameters, domain.length) for key in ("damping", "bias", "extra")
        )
        # These are nodes, so that == tells whether two forces are the same.
        self.terms = {"bias": bias.node, "damping": damping.node, "extra": extra.node}
        u_t = symbol("u_t")
        self._given = Graph([bias - damping * u_t + extra])  # as the user wrote it
        size = count_operations(self._given.outputs[0], force.residual)
        limits.enforce(size, limits.FORCE_OPERATIONS, "operations in a force", "simplify it", ("force",))
        if domain.has_layer:
            damping = damping + symbol("absorption")
        self._damping = Graph([damping])
        self.is_damped = not _is_zero(damping)
        undamped = _on_the_whole_ring(bias + extra, damping, mirror, lift)
        self.extra_reads_velocity = "u_t" in _symbols_in(extra)
        self.reads_velocity = self.extra_reads_velocity or (self.is_damped and not force.temperature)
        # With noise, the damping acts beside it, between the steps.
        self._whole = Graph([undamped - (0.0 if force.temperature else damping) * u_t])

    @property
    def reads_time(self) -> bool:
        return "t" in self._given.symbols or bool(self.lift and self.lift.moves)

    @property
    def reads_slope(self) -> bool:
        return "u_x" in self._given.symbols

    @cached_property
    def _parts(self) -> _Separated:
        derived = [Expr(self.force.residual)] if self.force.residual else []
        if self.lift:
            derived += [self.lift.push, *self.lift.fields.values()]
        return _separated(self._whole.outputs[0], derived)

    @property
    def shape(self) -> ForceShape:
        return ForceShape(self._parts.shape.node, self.mirror is not None)

    @property
    def numbers(self) -> dict[str, float]:
        """The values of the symbols that stand for numbers in the `shape`."""
        return self._parts.numbers

    def profile(self, index: int, x: Array) -> Array:
        """Return one of the shape's functions of x alone, at these points of the ring."""
        return _on_arrays(Graph([Expr(self._parts.profiles[index])]), self.places(x))

    def places(self, x: Array) -> dict[str, Array]:
        """Return the symbols that depend on the place alone, at these points of the ring.

        `x` is the point of the user's domain. With ends, u there is sign · (u − offset) + p and its slope is
        slope_sign · u_x + p_x, in terms of the ring's u; and `absorption` is the damping of an absorbing layer.
        """
        left, length = self.domain.left, self.domain.length
        # Rounded, so that a site and its images stand on the same side of a jump.
        if not self.mirror:
            return {"x": np.round(x - length * np.floor((x - left) / length + 1e-13), 12)}
        folded = self.mirror.fold(x)
        places = folded._asdict() | {"x": np.round(folded.x, 12), "absorption": self.mirror.absorption(folded.x)}
        return places | (self.lift.places(folded.x) if self.lift else {})

    def __call__(self, x: Array, t: float, u: Array, u_t: Array, u_x: Array | None) -> Array:
        """Return the force on these fields, at these points of the ring."""
        return self.at(self.places(x), t, u, u_t, u_x)

    def at(self, places: dict[str, Array], t: float, u: Array, u_t: Array, u_x: Array | None) -> Array:
        """Return the force on these fields, at points that `places` has described."""
        if u_x is None and self.reads_slope:
            raise TypeError("the force depends on u_x, which is not given")
        return _on_arrays(self._whole, places | {"t": t, "u": u, "u_t": u_t, "u_x": u_x})

    @cached_property
    def damping_changes(self) -> bool:
        """Whether the damping depends on the time."""
        return "t" in self._damping.symbols

    def damping(self, places: Mapping[str, Array], t: Any) -> Array:
        """Return the damping, with that of any absorbing layer, at points that `places` has described."""
        return _on_arrays(self._damping, {**places, "t": t})

    def acceleration_at_rest(self, x: Array, u: Array) -> Array:
        """Give u_tt at t = 0 of a field that is flat and at rest. It vanishes on a vacuum."""
        return self._probe(x, t=0.0, u=u, u_t=0.0, u_x=0.0) - np.sin(u)

    def least_response(self, data: Data, x: Array, t_end: float) -> LinearForce | None:
        """Give the stiffness and damping that the force adds at these sites of the ring, or None if it reads no field.

        Each is the least over the run's times, and over the data and the vacuum nearest to them. So a stiffness
        that the solution leaves behind, as that of u³ in a pulse, does not count.
        """
        names = self._whole.symbols
        if not names & {"u", "u_t"}:
            return None
        places = self.places(x) | {"t": t_end * _PARTS_OF_A_RUN if "t" in names else 0.0}
        start = {"u": data.u(x), "u_t": data.u_t(x), "u_x": data.u_x(x) if "u_x" in names else 0.0}
        # It moves, since friction that is steep only near rest makes nothing grow.
        vacuum = {"u": 2 * np.pi * np.round(start["u"] / (2 * np.pi)), "u_t": 1.0, "u_x": 0.0}

        def least(field: str) -> Array:
            found = np.full(len(x), np.inf if field in names else 0.0)
            for state, nudge in product((start, vacuum) if field in names else (), (_NUDGE, -_NUDGE)):
                # Beside the state and not across it, where a force such as sign(u) may jump.
                near, far = (
                    _on_arrays(self._whole, places | state | {field: state[field] + n * nudge}) for n in (1, 2)
                )
                with np.errstate(all="ignore"):
                    found = np.minimum(found, np.atleast_2d((near - far) / nudge).min(axis=0))
            return np.where(np.isfinite(found), found, 0.0)

        return LinearForce(least("u"), least("u_t"))

    def aliasing(self, sites: int, t_end: float) -> Notice | None:
        """Return a notice if the force varies between the sites, so that the run feels another one."""
        for key, term in self.terms.items():
            part = _part_in_x(Expr(term))
            if part is not None and (x := _unresolved_place(part.node, self.domain, sites, t_end)) is not None:
                text = (
                    f"force.{key} varies between the sites near x = {x:.4g} at the spacing "
                    f"{self.domain.length / sites:g}, so the run feels another force than the one given; "
                    "use a finer spacing, or a wider force of the same integral"
                )
                return Notice("aliased-force", text, needs_attention=True)
        return None

    def _probe(self, x: Any, **changed: Any) -> Array:
        """Evaluate the user's force at these points, with a row for each of some arbitrary times and fields."""
        return _on_arrays(self._given, _PROBES | {"x": np.atleast_1d(x), **changed})

    def check(self, sites: int, t_end: float, winding: int) -> None:
        """Raise InputError if the force is impossible on this grid. `winding` is that of the user's ring."""
        force = self.force
        if force.temperature and not self.is_damped:
            raise InputError("thermal noise needs a damping; set `force.damping`", ("force", "temperature"))
        if not any(isinstance(term, str) for term in (force.damping, force.bias, force.extra)):
            return
        x = np.round(self.domain.sites(2 * sites), 12)  # with the links
        for t in (0.0, t_end):
            # A function may hold for some fields only, as arccos(u) does.
            probes = [self._probe(x, t=t), self._probe(x, t=t, **dict.fromkeys(FIELDS, _SMALL_FIELDS))]
            if (bad := ~np.isfinite(np.vstack(probes)).any(axis=0)).any():
                raise InputError(f"it is no finite number at x = {x[bad][0]:g}, t = {t:g}", ("force",))
        if force.temperature and self.damping(self.places(x), np.linspace(0, t_end, 33)[:, None]).min() < -1e-12:
            raise InputError("thermal noise needs a damping that is nowhere negative", ("force", "damping"))
        if winding and "u" in self._given.symbols:
            change = self._probe(x, u=_PROBES["u"] + 2 * np.pi * winding) - self._probe(x)
            if (np.abs(change) > 1e-9 * abs(winding)).any():
                problem = (
                    f"u gains {2 * winding}π around this ring, so the force must be {2 * abs(winding)}π-periodic in u"
                )
                raise InputError(f"{problem}, as sin(u) is; or use `ends`", ("force", "extra"), "force-not-periodic")

    @cached_property
    def roughness(self) -> tuple[int, Notice] | None:
        """The highest order that any scheme can have under a force that is not smooth on the ring, and why."""
        rough = {
            node.op for node in self._given.nodes if node.op in JUMPS | CORNERS and _symbols_in(Expr(node)) - {"t"}
        }
        if rough & JUMPS:
            return 1, Notice("force-jumps", "the force has a jump")
        left, right = self.domain.left, self.domain.right
        if not self.mirror and self._differ(self._probe(left), self._probe(right)):
            return 1, Notice("force-jumps-at-seam", "the force jumps where the ring closes")
        ends = self.domain.ends or ()
        if any(end.slope or (end.data is not None and not end.is_fixed) for end in ends):
            return 2, Notice("slope-at-end", "an end has a slope")
        if self.domain.has_layer:
            return 2, Notice("absorbing-layer", "the damping of an absorbing layer is not smooth")
        near = np.array([0.1, 0.37])
        if not self.mirror and self._differ(self._probe(left + near), self._probe(right + near)):
            return 2, Notice("force-has-corner", "the force is not smooth where the ring closes")
        # Beside a value, the lift makes up for the force at each end that is held.
        sides = [side for side, end in enumerate(ends) if not (end.is_fixed and self.domain.has_end_data)]
        if self.mirror and not all(self._continues(self.mirror, side, near) for side in sides):
            return 2, Notice("force-at-end", "the force does not join its mirror image smoothly at an end")
        if rough & CORNERS:
            return 2, Notice("force-has-corner", "the force has a corner")
        return None

    def _continues(self, mirror: Mirror, side: int, near: Array) -> bool:
        """Tell whether the formulas themselves go on past an end as their mirror image does."""
        end = (self.domain.left, self.domain.right)[side]
        if mirror.ends[side].is_fixed:
            image = -self._probe(end - near, u=4 * np.pi * mirror.turns[side] - _PROBES["u"], u_t=-_PROBES["u_t"])
        else:
            image = self._probe(end - near, u_x=-_PROBES["u_x"])
        return not self._differ(self._probe(end + near), image)

    @staticmethod
    def _differ(a: Array, b: Array) -> bool:
        return not np.allclose(a, b, rtol=0, atol=_NEGLIGIBLE, equal_nan=True)
