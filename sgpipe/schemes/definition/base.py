"""What a scheme declares. Built-in lattices and users' plugins subclass `Scheme` alike."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from sgpipe.schemes.definition.calculus import time_of
from sgpipe.support.expression import Expr, lift

Member = Callable[..., Any]


class Scheme:
    """A lattice M y′ = f(y) with M constant, or one that steps in time too.

    It needs a `name`, and either `equations` and `start`, or `step`. Methods that take the fields get
    one symbol for each, in the order of `fields`: `u` is the value at site n, and `u[1]` its right
    neighbour. They may use arithmetic, numpy's elementary functions, `dt`, `self.dx` and the parameters.

    A scheme with `advance` and `start` in their place gets plain arrays, and may do with them what it likes.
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
    lax_scale: ClassVar[complex]  # λ / p, for a soliton's p; with `soliton`, it gives the lattice's own eigenvalues

    # equations(*fields) -> one `dt(...) == ...` for each field
    equations: ClassVar[Member]
    # start(data, x) -> one array for each field, from data.u(x), data.u_t(x) and data.u_x(x)
    start: ClassVar[Member]
    # u_t(*fields) -> what to report as u_t; by default dt(u)
    u_t: ClassVar[Member]
    # energy(*fields), momentum(*fields) -> densities, whose sums times dx are conserved
    energy: ClassVar[Member]
    momentum: ClassVar[Member]
    # lax_pairs(*fields, lam) -> [(L, V), ...], 2×2 nested lists with dL/dt = V[1] L − L V, or L.next V = V[1] L
    lax_pairs: ClassVar[Member]
    # dispersion(k) -> the branches ω(k) about the vacuum
    dispersion: ClassVar[Member]
    # soliton(solitons, x, t) -> the fields of an exact lattice solution
    soliton: ClassVar[Member]
    # domain(*fields) -> {what it means: an expression that must stay positive}
    domain: ClassVar[Member]
    # force_limits(*fields) -> {a notice: an expression that should stay positive under a force}
    force_limits: ClassVar[Member]
    # mirror_image(reflect, *fields) -> the fields seen in a wall, where reflecting each is not enough
    mirror_image: ClassVar[Member]

    # step(*fields) -> one equation for each field, in it, its `.next` and perhaps its `.previous`
    step: ClassVar[Member]
    time_order: ClassVar[float]  # of `step`; by default `order`
    dt: Any  # the length of that step

    # advance(*fields) -> the arrays at the time t + dt, from those at t. It has a `time_order` and a `dt` too.
    advance: ClassVar[Member]
    t: float
    x: Any  # the sites of the ring
    winding: int  # u gains 2π times this round the ring

    # Under a force, `Traced` sets this to a function of expressions, and a `Lattice` to a function of arrays.
    _applied_force: Any = None

    def __init__(self, dx: Any, parameters: Mapping[str, float] | None = None) -> None:
        self.dx = dx
        vars(self).update({**self.parameters, **(parameters or {})})

    def force(
        self, u: Any, u_t: Any, u_x: Any = None, offset: float = 0, *, later: Any = None, conjugate: Any = None
    ) -> Any:
        """Return F at x_n + offset · dx, or 0 without a force. Its power is F · conjugate, by default F · u_t.

        In a `step` it acts at the time of `u`, or else `later` after the present level. In an `advance` it acts
        `later` after `self.t`.

        The built-in schemes call this as `Scheme.force(self, ...)`, because a plugin that derives from one of them
        may use the name `force` for something of its own.
        """
        if not self._applied_force:
            return lift(0) if isinstance(u, Expr) else 0
        if later is None:
            later = time_of(u) if isinstance(u, Expr) else 0
        return self._applied_force(u, u_t, u_x, offset, later, conjugate)

    if TYPE_CHECKING:

        @classmethod
        def __hash__(cls) -> int: ...  # or mypy takes the class itself for unhashable


class FullyDiscrete(Scheme):
    """A scheme between two levels whose `step` always takes the time dx, so that snapshots are interpolated.

    `backward` gives the fields a step earlier, and `forward` may give them a step later in place of `step`.
    """

    levels: ClassVar[int] = 1  # the time levels that one such step passes through
    forward: ClassVar[Member]
    backward: ClassVar[Member]


def has_own_step(scheme: type[Scheme]) -> bool:
    """Tell whether the scheme's time step is its spacing, and so cannot be chosen."""
    return issubclass(scheme, FullyDiscrete)


def has_step(scheme: type[Scheme]) -> bool:
    """Tell whether the scheme discretizes time. Beside `equations`, the name `step` means nothing to sgpipe."""
    return has_own_step(scheme) or (hasattr(scheme, "step") and not hasattr(scheme, "equations"))


def has_advance(scheme: type[Scheme]) -> bool:
    """Tell whether the scheme steps plain arrays. Beside `equations` or `step`, the name `advance` means nothing."""
    return hasattr(scheme, "advance") and not (has_step(scheme) or hasattr(scheme, "equations"))
