"""The whole force on the ring that is stepped: the user's, that of the ends, and their mirror images.

It is kept as a tree, which numpy evaluates on arrays and a scheme on its symbols. In its `shape`,
numbers and functions of x alone are mere names, so one kernel serves every value of them.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import FIELDS, Force
from sgpipe.continuum.force_aliasing import unresolved_place
from sgpipe.continuum.mirror import Mirror
from sgpipe.continuum.ring import Array, Data
from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice

Tree = Any  # a number, a name, or (the name of a numpy function, its arguments ...)
_MOVING = frozenset(("t", *FIELDS))
_NEGLIGIBLE = 1e-6  # of a jump or a corner in the force
# Times and fields of no special value, on which a force is probed.
_PROBES = dict(zip(("t", *FIELDS), np.sin(np.outer((1.1, 2.3, 3.7, 5.3), np.arange(1, 8)))[..., None], strict=True))
_PROBES |= {"t": 9 * _PROBES["t"] ** 2, "u": 7 * _PROBES["u"]}
_SMALL_FIELDS = np.array([[0.0], [0.3], [-0.3], [np.pi]])
_PARTS_OF_A_RUN = np.append(np.arange(16) * 0.6180339887 % 1, 1)[:, None]  # uneven, so that no period hides in them
_NUDGE = 1e-3  # of a field, for a difference quotient


class Shape(NamedTuple):
    """All that a kernel depends on."""

    tree: Tree  # in t, the fields, the keys of `Forcing.numbers`, and profile0, profile1, ...
    is_mirrored: bool


class LinearForce(NamedTuple):
    """The force −stiffness · u − damping · u_t. Each is one number, or one for each site."""

    stiffness: Any
    damping: Any


class _Term(np.lib.mixins.NDArrayOperatorsMixin):
    """Records what numpy is asked to do with it."""

    def __init__(self, tree: Tree, size: int = 0) -> None:
        limits.enforce(size, limits.FORCE_OPERATIONS, "operations in a force", "simplify it", ("force",))
        self.tree, self.size = tree, size

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> "_Term":
        return _Term((ufunc.__name__, *map(_tree, inputs)), 1 + sum(getattr(each, "size", 0) for each in inputs))


def _tree(value: Any) -> Tree:
    return value.tree if isinstance(value, _Term) else float(value)


def _subtrees(tree: Tree) -> Iterator[Tree]:
    yield tree
    for argument in tree[1:] if isinstance(tree, tuple) else ():
        yield from _subtrees(argument)


def names_in(tree: Tree) -> set[str]:
    return {leaf for leaf in _subtrees(tree) if isinstance(leaf, str)}


def evaluate(tree: Tree, value_of: Callable[[str], Any], special: Mapping[str, Callable[..., Any]] = {}) -> Any:
    """`special` replaces some of numpy's functions."""
    if not isinstance(tree, tuple):
        return value_of(tree) if isinstance(tree, str) else tree
    function = special.get(tree[0]) or getattr(np, tree[0])
    return function(*(evaluate(argument, value_of, special) for argument in tree[1:]))


def _on_arrays(tree: Tree, values: Mapping[str, Any]) -> Array:
    with np.errstate(all="ignore"):
        return evaluate(tree, values.__getitem__) + np.zeros(np.shape(values["x"]))


def _shape_in_x(tree: Tree) -> Tree:
    """Strip the outer factors and terms that do not hold x, so that a sweep over a force's strength is judged once."""
    if not isinstance(tree, tuple) or tree[0] not in ("add", "subtract", "multiply", "divide", "negative"):
        return tree
    if tree[0] in ("multiply", "divide") and 0 in tree[1:]:
        return 0.0
    varying = [part for part in tree[1:] if "x" in names_in(part)]
    if len(varying) != 1 or (tree[0] == "divide" and varying[0] is tree[2]):
        return tree
    return _shape_in_x(varying[0])


@lru_cache(maxsize=1024)
def _unresolved_place(tree: Tree, domain: Domain, sites: int, t_end: float) -> float | None:
    probes = _PROBES | {"t": t_end * _PARTS_OF_A_RUN[: len(_PROBES["t"])]}
    return unresolved_place(lambda x: np.atleast_2d(_on_arrays(tree, probes | {"x": x})), domain, sites)


class Forcing:
    def __init__(self, force: Force, parameters: Mapping[str, float], domain: Domain, mirror: Mirror | None) -> None:
        self.force, self.domain, self.mirror = force, domain, mirror
        x, t, u, u_t, u_x, sign, offset, slope_sign, p, p_x, absorption = map(
            _Term, ("x", "t", *FIELDS, "sign", "offset", "slope_sign", "p", "p_x", "absorption")
        )

        def term(key: str, **fields: Any) -> Any:
            return force.term(key, parameters, {"x": x, "t": t, "L": domain.length, **fields})

        damping = term("damping") + absorption if domain.has_layer else term("damping")
        self._damping = _tree(damping)
        terms = {"bias": term("bias"), "damping": term("damping"), "extra": term("extra", u=u, u_t=u_t, u_x=u_x)}
        self.terms = {key: _tree(value) for key, value in terms.items()}  # with the values of their parameters
        self._given = _tree(terms["bias"] - terms["damping"] * u_t + terms["extra"])
        # An odd image turns the signs of the fields, and of the force.
        is_odd = domain.has_fixed_end
        inner, rate = (sign * (u - offset), sign * u_t) if is_odd else (u, u_t)
        slope = slope_sign * u_x if mirror else u_x
        if mirror and mirror.has_lift:
            lifted = inner + p
            total = (
                term("bias") + term("extra", u=lifted, u_t=rate, u_x=slope + p_x) + p + np.sin(inner) - np.sin(lifted)
            )
        else:
            total = term("bias") + term("extra", u=inner, u_t=rate, u_x=slope)
        self.reads_velocity = "u_t" in names_in(_tree(total)) or bool(self.is_damped and not force.temperature)
        # With noise, the damping acts beside it, between the steps.
        self._whole = _tree((sign * total if is_odd else total) - (0.0 if force.temperature else damping) * u_t)

    @property
    def is_damped(self) -> bool:
        return self._damping != 0

    @property
    def reads_time(self) -> bool:
        return "t" in names_in(self._given)

    @cached_property
    def _split(self) -> tuple[Tree, dict[str, float], list[Tree]]:
        numbers: dict[str, float] = {}
        profiles: list[Tree] = []

        def split(tree: Tree) -> Tree:
            if isinstance(tree, float):
                numbers[name := f"number{len(numbers)}"] = tree
                return name
            if not names_in(tree) & _MOVING:
                if tree not in profiles:
                    profiles.append(tree)
                return f"profile{profiles.index(tree)}"
            if isinstance(tree, str):
                return tree
            if tree[0] == "power" and isinstance(tree[2], float):  # u^2 is a product, and holds for u < 0 too
                return "power", split(tree[1]), tree[2]
            return tree[0], *map(split, tree[1:])

        return split(self._whole), numbers, profiles

    @property
    def shape(self) -> Shape:
        return Shape(self._split[0], self.mirror is not None)

    @property
    def numbers(self) -> dict[str, float]:
        return self._split[1]

    def profile(self, index: int, x: Array) -> Array:
        return _on_arrays(self._split[2][index], self.places(x))

    def places(self, x: Array) -> dict[str, Array]:
        """All that the force knows of points of the ring."""
        left, length = self.domain.left, self.domain.length
        # Rounded, so that a site and its images stand on the same side of a jump.
        if not self.mirror:
            return {"x": np.round(x - length * np.floor((x - left) / length + 1e-13), 12)}
        fold = self.mirror.fold(x)
        p, p_x = self.mirror.lift(fold.x)
        absorption = self.mirror.absorption(fold.x)
        return fold._asdict() | {"x": np.round(fold.x, 12), "p": p, "p_x": p_x, "absorption": absorption}

    def __call__(self, x: Array, t: float, u: Array, u_t: Array, u_x: Array | None) -> Array:
        return _on_arrays(self._whole, self.places(x) | {"t": t, "u": u, "u_t": u_t, "u_x": u_x})

    @cached_property
    def damping_changes(self) -> bool:
        return "t" in names_in(self._damping)

    def damping(self, places: Mapping[str, Array], t: Any) -> Array:
        return _on_arrays(self._damping, {**places, "t": t})

    def acceleration_at_rest(self, x: Array, u: Array) -> Array:
        """Give u_tt at t = 0 of a field that is flat and at rest. It vanishes on a vacuum."""
        return self._probe(x, t=0.0, u=u, u_t=0.0, u_x=0.0) - np.sin(u)

    def least_response(self, data: Data, x: Array, t_end: float) -> LinearForce | None:
        """Give the stiffness and damping that the force adds at these sites of the ring, or None if it reads no field.

        Each is the least over the run's times, and over the data and the vacuum nearest to them. So a stiffness
        that the solution leaves behind, as that of u³ in a pulse, does not count.
        """
        names = names_in(self._whole)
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
        """Say so if this grid sees another force than the one given."""
        for key, term in self.terms.items():
            tree = _shape_in_x(term)
            if "x" in names_in(tree) and (x := _unresolved_place(tree, self.domain, sites, t_end)) is not None:
                text = (
                    f"force.{key} varies between the sites near x = {x:.4g} at the spacing "
                    f"{self.domain.length / sites:g}, so the run feels another force than the one given; "
                    "use a finer spacing, or a wider force of the same integral"
                )
                return Notice("aliased-force", text, needs_attention=True)
        return None

    def _probe(self, x: Any, **changed: Any) -> Array:
        return _on_arrays(self._given, _PROBES | {"x": np.atleast_1d(x), **changed})

    def check(self, sites: int, t_end: float, winding: int) -> None:
        """`winding` is that of the user's ring."""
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
        if winding and "u" in names_in(self._given):
            change = self._probe(x, u=_PROBES["u"] + 2 * np.pi * winding) - self._probe(x)
            if (np.abs(change) > 1e-9 * abs(winding)).any():
                problem = (
                    f"u gains {2 * winding}π around this ring, so the force must be {2 * abs(winding)}π-periodic in u"
                )
                raise InputError(f"{problem}, as sin(u) is; or use `ends`", ("force", "extra"), "force-not-periodic")

    @cached_property
    def roughness(self) -> tuple[int, Notice] | None:
        """The highest order that any scheme can have under a force that is not smooth on the ring, and why."""
        rough = {tree[0] for tree in _subtrees(self._given) if isinstance(tree, tuple) and names_in(tree) - {"t"}}
        if rough & {"sign", "heaviside"}:
            return 1, Notice("force-jumps", "the force has a jump")
        left, right = self.domain.left, self.domain.right
        if not self.mirror and self._differ(self._probe(left), self._probe(right)):
            return 1, Notice("force-jumps-at-seam", "the force jumps where the ring closes")
        if self.mirror and self.mirror.has_lift:
            return 2, Notice("slope-at-end", "an end has a slope")
        if self.domain.has_layer:
            return 2, Notice("absorbing-layer", "the damping of an absorbing layer is not smooth")
        near = np.array([0.1, 0.37])
        if not self.mirror and self._differ(self._probe(left + near), self._probe(right + near)):
            return 2, Notice("force-has-corner", "the force is not smooth where the ring closes")
        if self.mirror and not all(self._continues(self.mirror, side, near) for side in (0, 1)):
            return 2, Notice("force-at-end", "the force does not join its mirror image smoothly at an end")
        if rough & {"absolute", "minimum", "maximum"}:
            return 2, Notice("force-has-corner", "the force has a corner")
        return None

    def _continues(self, mirror: Mirror, side: int, near: Array) -> bool:
        """Whether the formulas themselves go on past an end as their mirror image does."""
        end = (self.domain.left, self.domain.right)[side]
        if mirror.ends[side].is_fixed:
            image = -self._probe(end - near, u=4 * np.pi * mirror.turns[side] - _PROBES["u"], u_t=-_PROBES["u_t"])
        else:
            image = self._probe(end - near, u_x=-_PROBES["u_x"])
        return not self._differ(self._probe(end + near), image)

    @staticmethod
    def _differ(a: Array, b: Array) -> bool:
        return not np.allclose(a, b, rtol=0, atol=_NEGLIGIBLE, equal_nan=True)
