"""A lattice on a ring of N sites: its right side, its constraints and its rates of change."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sgpipe.compiler.kernel import Kernel, kernels_of
from sgpipe.continuum.domain import Mirror
from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.ring import Array, ramp, wavenumbers
from sgpipe.schemes.definition.forms import trace
from sgpipe.schemes.definition.lattice import Circulant, Lattice, fourier_multiplier
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import Source
from sgpipe.support.graph import Graph

EPSILON = float(np.finfo(float).eps)


class Breakdown(Exception):
    """The lattice or its integrator cannot go on."""

    def __init__(self, cause: str, code: str = "breakdown") -> None:
        super().__init__(cause)
        self.code = code


class Sample(NamedTuple):
    """What a stepper hands over when the march stops to look. It stays as it is when the stepper goes on."""

    t: float
    state: Array  # of the whole ring, at that time
    work: float  # that a force has done on the whole ring
    observables: Array | None = None  # the outputs of `kernels.observables`, if the state alone does not give them
    fields: tuple[Array, Array] | None = None  # u and u_t, if they are interpolated in time
    error: float | None = None  # of interpolating
    seconds: float = 0.0  # of the steps that sampling took


class Observation(NamedTuple):
    """What a sample shows."""

    u: Array  # as it is stored: on the user's domain, and interpolated in time if need be
    u_t: Array
    sums: dict[str, float]  # the invariants, and the work of a force
    notices: Sequence[Notice]


class System:
    """The equations M y′ = f(y, t) of a lattice on a ring, with their force. A state y is indexed by field and site.

    On a segment, the ring holds its mirror images too. Where the matrix M is singular, the equations constrain the
    state as well: e·f(y) = 0 for each e with e·M = 0.
    """

    def __init__(
        self, lattice: Lattice, sites: int, winding: int, forcing: Forcing | None = None, mirror: Mirror | None = None
    ) -> None:
        self.lattice, self.sites, self.winding, self.forcing, self.mirror = lattice, sites, winding, forcing, mirror
        plain = lattice.traced
        self.traced = trace(plain.scheme, plain.parameters, forcing.shape) if forcing else plain
        self.kernels = kernels_of(self.traced)
        self.symbols = lattice.symbols | (forcing.numbers if forcing else {})
        self.windings = [winding * (field < lattice.scheme.winding_fields) for field in range(lattice.fields)]
        self.jumps = 2 * np.pi * np.array(self.windings, float)
        self._constants: dict[tuple[Kernel, complex], Array] = {}
        self._multipliers: dict[Source, Array] = {}
        self._profiles: dict[Source, Array] = {}

    @property
    def has_lax(self) -> bool:
        return bool(self.traced.lax_pairs)

    @cached_property
    def x(self) -> Array:
        """The positions of the sites, which only a force needs."""
        assert self.forcing
        mirror = self.mirror
        return mirror.sites(self.sites // mirror.copies) if mirror else self.forcing.domain.sites(self.sites)

    def profile(self, row: Source) -> Array:
        """Return the values at the sites of a part of the force that depends on x alone."""
        assert self.forcing
        if row not in self._profiles:
            self._profiles[row] = self.forcing.profile(row.profile, self.x + row.fourier_shift * self.lattice.dx)
        return self._profiles[row]

    def constants(self, kernel: Kernel, lam: complex = 0j, t: Any = 0.0) -> Array:
        """Return the numbers that a kernel needs and that are the same on every site, such as 1/dx².

        If the kernel reads the time and `t` is an array, they form a table with a row for each time.
        """
        if kernel.reads_time:
            return kernel.constants(**self.symbols, lam=lam, t=t)
        if (kernel, lam) not in self._constants:
            self._constants[kernel, lam] = kernel.constants(**self.symbols, lam=lam)
        return self._constants[kernel, lam]

    def constants_row(self, kernel: Kernel) -> int:
        """Return the length of a row in the table of constants, or 0 if one row serves all times."""
        return len(self.constants(kernel)) if kernel.reads_time else 0

    def evaluate(
        self, kernel: Kernel, state: Array, lam: complex = 0j, rates: Array | None = None, t: float = 0.0
    ) -> Array:
        """Run a compiled kernel on a state, and return its outputs. `lam` is the spectral parameter of a Lax pair."""
        inputs = self.padded_rows(kernel.rows, kernel.reach, state, rates, t)
        outputs, constants = np.empty((kernel.outputs, self.sites)), self.constants(kernel, lam, t)
        first = inputs.ctypes.data + kernel.reach * inputs.itemsize
        kernel.function(first, inputs.shape[1], outputs.ctypes.data, self.sites, self.sites, constants.ctypes.data)
        return outputs

    def interpret(self, graph: Graph, state: Array, t: float = 0.0) -> list[Array]:
        """Evaluate with numpy, for what is needed too seldom to be worth compiling."""
        inputs = self.padded_rows(graph.sources, graph.reach, state, t=t)
        return graph.evaluate(dict(zip(graph.sources, inputs, strict=True)), {**self.symbols, "t": t})

    def right(self, state: Array, t: float = 0.0) -> Array:
        """Return the right side f(y, t)."""
        return self.evaluate(self.kernels.right, state, t=t)

    def padded_rows(
        self, rows: list[Source], reach: int, state: Array, rates: Array | None = None, t: float = 0.0
    ) -> Array:
        """Return the rows that a kernel reads, each continued round the ring by `reach` sites on both sides.

        If the `rates` are given or not needed, there may be several states along an axis before that of the sites.
        """
        if rates is None and any(row.rate for row in rows):
            rates = self.rates(state, t)
        padded = np.empty((len(rows), *state.shape[1:-1], self.sites + 2 * reach))
        for target, row in zip(padded, rows, strict=True):
            values = rates[row.field] if row.rate and rates is not None else state[row.field]
            winding = 0 if row.rate else self.windings[row.field]
            if row.profile >= 0:
                values, winding = self.profile(row), 0
            elif row.fourier_order:
                values, winding = self.fourier_derivative(row, values, winding), 0
            target[..., reach : reach + self.sites] = values
            if reach:
                target[..., :reach] = values[..., -reach:] - 2 * np.pi * winding
                target[..., -reach:] = values[..., :reach] + 2 * np.pi * winding
        return padded

    def observe(self, samples: Sequence[Sample]) -> Iterator[Observation]:
        """Yield what each sample of one stepper shows, and raise Breakdown at the first that shows no finite numbers.

        They are worked out together, since on a small ring a call of numpy costs more than its arithmetic.
        """
        states = np.array([sample.state for sample in samples]).swapaxes(0, 1)
        try:
            observables = self._observables(samples, states)
        except Breakdown:
            if len(samples) == 1:
                raise
            for sample in samples:  # to find which one it is
                yield from self.observe([sample])
            return
        names, limits = [*self.traced.invariants, "continuum_energy"], self.traced.force_limits
        u, u_t, densities, margins = (
            states[0],
            observables[0],
            observables[1 : 1 + len(names)],
            observables[1 + len(names) :],
        )
        with np.errstate(all="ignore"):
            totals = (densities.sum(axis=-1) * self.lattice.dx).T.tolist()
            rates = u_t.sum(axis=-1).tolist()
        are_within = (margins.min(axis=-1) > 0).T.tolist()
        for index, sample in enumerate(samples):
            sums = dict(zip(names, totals[index], strict=True))
            if self.forcing:
                sums["work"] = sample.work
            notices = [one for one, holds in zip(limits, are_within[index], strict=True) if not holds] if limits else []
            if not math.isfinite(sum(sums.values()) + rates[index]):
                self.check(sample.state)
                if notices:
                    raise Breakdown(notices[0].text, notices[0].code)
                raise Breakdown("u_t or an invariant is no longer a finite number", "not-finite")
            fields = u[index], u_t[index]
            if mirror := self.mirror:
                fields = mirror.segment_of(u[index]), mirror.segment_of(u_t[index])
                # An end takes up momentum, and that of the images cancels it.
                sums = {name: value / mirror.copies for name, value in sums.items() if name != "momentum"}
            shown = sample.fields or fields
            yield Observation(shown[0], shown[1], sums, notices)

    def _observables(self, samples: Sequence[Sample], states: Array) -> Array:
        """Return the outputs of `kernels.observables` by output, sample and site. `states` has its axes likewise."""
        if samples[0].observables is not None:
            return np.array([sample.observables for sample in samples]).swapaxes(0, 1)
        kernel, count, rates = self.kernels.observables, len(samples), None
        if any(row.rate for row in kernel.rows):
            rates = np.stack([self.rates(sample.state, sample.t) for sample in samples], axis=1)
        with np.errstate(all="ignore"):
            inputs = self.padded_rows(kernel.rows, kernel.reach, states, rates)
        constants = self.constants(kernel, t=np.array([sample.t for sample in samples]))
        outputs, width, size = np.empty((kernel.outputs, count, self.sites)), inputs.shape[-1], inputs.itemsize
        source, target, numbers = inputs.ctypes.data + kernel.reach * size, outputs.ctypes.data, constants.ctypes.data
        advance = constants.strides[0] if kernel.reads_time else 0
        # One call for each, so that no last bit depends on which samples come together.
        for index in range(count):
            rows = source + index * width * size, count * width, target + index * self.sites * size, count * self.sites
            kernel.function(*rows, self.sites, numbers + index * advance)
        return outputs

    def symmetric_part(self, state: Array) -> Array:
        """Return the mean of a state and its mirror images."""
        assert self.mirror
        scheme = self.lattice.scheme
        for side in range(self.mirror.copies // 2):
            reflect = partial(self.mirror.reflect, side)
            if hasattr(scheme, "mirror_image"):
                image = scheme.mirror_image(reflect, *state)
            else:
                places = enumerate(self.lattice.places or ())
                image = [reflect(state[field], place, field < scheme.winding_fields) for field, place in places]
            state = (state + np.array(image)) / 2
        return state

    @cached_property
    def k(self) -> Array:
        """The wavenumbers of the ring, as a real Fourier transform orders them."""
        return wavenumbers(self.sites * self.lattice.dx, self.sites)

    def fourier_derivative(self, row: Source, values: Array, winding: int) -> Array:
        """Differentiate values that gain 2π · winding round the ring, as often as `row` says."""
        if row not in self._multipliers:
            self._multipliers[row] = fourier_multiplier(row, self.k, self.lattice.dx)
        periodic = values - ramp(winding, self.sites) if winding else values
        derivative = np.fft.irfft(np.fft.rfft(periodic) * self._multipliers[row], self.sites)
        if winding and row.fourier_order == 1:
            derivative += 2 * np.pi * winding / (self.sites * self.lattice.dx)
        return derivative

    @cached_property
    def _null_waves(self) -> list[tuple[int, Array, Array]]:
        """The waves on which M vanishes, if any: the constant one, and the sawtooth that alternates in sign.

        Each is given by its sign from site to site, and by its left and its right null vector over the fields.
        """
        if self.lattice.traced.is_explicit:
            return []
        found = []
        stencil = self.lattice.mass.stencil(reach := self.lattice.mass.reach)
        sizes = np.abs(stencil).max(axis=(1, 2))
        for sign in (1, -1):
            left, values, right = np.linalg.svd(stencil @ sign ** np.abs(np.arange(-reach, reach + 1)) / sizes[:, None])
            found += [(sign, left[:, i] / sizes, right[i]) for i in np.flatnonzero(values < 1e-12)]
        return found

    @cached_property
    def _null_vectors(self) -> list[tuple[int, Array, Array]]:
        """The kernel of M on this ring, which holds a sawtooth only if N is even."""
        return [wave for wave in self._null_waves if wave[0] ** self.sites == 1]

    @cached_property
    def has_constraints(self) -> bool:
        return bool(self._null_vectors)

    @cached_property
    def is_singular_on_sawtooth(self) -> bool:
        """Whether M vanishes on the shortest wave, so that frequencies near it have no bound."""
        return any(sign == -1 for sign, _, _ in self._null_waves)

    @cached_property
    def _kernel_of_mass(self) -> tuple[Array, Array]:
        """The constraints e, with e·M = 0, and the directions that M does not see."""
        waves = [np.resize([1.0, sign], self.sites) for sign, _, _ in self._null_vectors]
        pairs = [(np.outer(v[1], w), np.outer(v[2], w)) for v, w in zip(self._null_vectors, waves, strict=True)]
        constraints, directions = np.array(pairs).swapaxes(0, 1)
        return constraints, directions

    @property
    def constrains_mean(self) -> bool:
        """Whether M vanishes on constants, so that a constraint fixes the mean of u."""
        return any(sign == 1 for sign, _, _ in self._null_vectors)

    def _constrained_part(self, values: Array) -> Array:
        return np.einsum("cfn,fn->c", self._kernel_of_mass[0], values)

    def _constraint_change(self, state: Array, change: Array, t: float) -> Array:
        return self._constrained_part(self.evaluate(self.kernels.right_change, state, rates=change, t=t))

    def _move_along_kernel(self, state: Array, defect: Array, t: float) -> Array:
        """Return the move within the kernel of M that changes the constraints by −defect, to first order."""
        directions = self._kernel_of_mass[1]
        jacobian = np.array([self._constraint_change(state, direction, t) for direction in directions]).T
        try:
            return np.einsum("c,cfn->fn", np.linalg.solve(jacobian, -defect), directions)
        except np.linalg.LinAlgError:
            cause = "the constraints that a singular M imposes are degenerate for these data"
            raise Breakdown(cause, "constraints") from None

    def project(self, state: Array, t: float = 0.0) -> Array:
        """Move along the kernel of M until the constraints e·f(y) = 0 hold, by Newton's method."""
        if not self.has_constraints:
            return state
        for _ in range(50):
            defect = self._constrained_part(self.right(state, t))
            if not np.isfinite(defect).all():
                raise Breakdown("the equations gave no finite number", "not-finite")
            move = self._move_along_kernel(state, defect, t)
            size = np.abs(move).max()
            # Damping keeps to the nearest root, which is the smallest change to the data.
            state = state + move * min(1, 0.5 / max(size, EPSILON))
            if size < 1e-8:  # the error after this move is about its square
                return state
        raise Breakdown("the constraints that a singular M imposes cannot be met by these data", "constraints")

    @cached_property
    def _mass_inverse(self) -> Array:
        """The pseudo-inverse of M for each wavenumber."""
        symbols = self.lattice.mass.symbol(self.k)
        left, values, right = np.linalg.svd(symbols)
        singular = values < 1e-12 * values.max()
        if singular.sum() > len(self._null_vectors):
            raise InputError(
                "M is singular for a wave other than the constant and the sawtooth; change N", code="singular"
            )
        inverse = np.where(singular, 0, 1 / np.where(singular, 1, values))
        return np.einsum("kji,kj,klj->kil", right.conj(), inverse, left.conj())

    def rates(self, state: Array, t: float = 0.0) -> Array:
        """Return y′. Where M is singular, the rest of it follows from keeping the constraints true."""
        slopes = self.right(state, t)
        if self.lattice.traced.is_explicit:
            return slopes
        rates = np.fft.irfft(np.einsum("kij,jk->ik", self._mass_inverse, np.fft.rfft(slopes)), self.sites)
        if self._null_vectors:
            change = self._constraint_change(state, rates, t)
            if self.kernels.right.reads_time:
                change += self._constrained_part(self.right(state, t + 1e-5) - self.right(state, t - 1e-5)) / 2e-5
            rates += self._move_along_kernel(state, change, t)
        return rates

    def frozen_jacobian(self, state: Array) -> Circulant:
        """Return the constant Jacobian for simplified Newton, which is that of the vacuum where that will do.

        If M vanishes on constants, long waves are stiff and feel the whole ring, so the mean over
        the sites takes its place. Four kinks on a short ring need ten times the iterations otherwise.
        A force adds the middle of its range; without that, strong damping keeps Newton from converging.
        """
        if self.forcing:
            return self._forced_jacobian
        if not self.constrains_mean:
            return self.lattice.jacobian
        entries, graph = self.lattice.traced.jacobian
        means = [float(np.mean(values)) for values in self.interpret(graph, state)]
        return Circulant(entries, means, self.lattice.fields, self.lattice.dx)

    @cached_property
    def _forced_jacobian(self) -> Circulant:
        entries, graph = self.traced.jacobian
        vacuum = self.lattice.vacuum
        rows = {row: 0.0 if row.fourier_order else vacuum[row.field] for row in graph.sources}
        rows |= {row: np.pad(self.profile(row), graph.reach, "wrap") for row in graph.sources if row.profile >= 0}
        middles = [float(np.min(each) + np.max(each)) / 2 for each in graph.evaluate(rows, self.symbols | {"t": 0.0})]
        if not np.isfinite(middles).all():  # as for a force √|u_t|
            return self.lattice.jacobian
        kept = [(entry, value) for entry, value in zip(entries, middles, strict=True) if value]
        return Circulant([entry for entry, _ in kept], [value for _, value in kept], len(vacuum), self.lattice.dx)

    def check(self, state: Array) -> None:
        """Raise Breakdown, with the cause, unless the scheme is defined at this state."""
        traced = self.lattice.traced
        if not np.abs(state).max() <= 1e9:  # true for NaN too
            raise Breakdown("the solution overflowed", "overflow")
        if self.smallest_radicand(state) < 0:
            cause = "a number under a square root is negative: the data are too steep for this spacing"
            raise Breakdown(cause, "too-steep")
        if traced.domain:
            for meaning, values in zip(traced.domain, self.interpret(traced.domain_graph, state), strict=True):
                if not np.all(values > 0):
                    raise Breakdown(f"the scheme needs {meaning}: the data are too steep for this spacing", "too-steep")

    def smallest_radicand(self, state: Array) -> float:
        """Return the smallest number under a square root in the equations, or infinity if they have none."""
        graph = self.lattice.traced.radicands
        if not graph.outputs:
            return np.inf
        return min((float(v.min()) for v in self.interpret(graph, state)), default=np.inf)
