"""Whether a scheme, its integrator and a posed case make a run together. None of this takes a step."""

from typing import TYPE_CHECKING

from sgpipe.integrators.level_settings import require_step
from sgpipe.integrators.settings import steps_in
from sgpipe.schemes.definition.level_lattice import HOPELESS_COURANT, LevelLattice
from sgpipe.schemes.definition.parity import ODD_SITES, needs_odd_sites
from sgpipe.schemes.definition.traced import trace
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch

if TYPE_CHECKING:
    from sgpipe.runs.spec import RunSpec


def check(spec: "RunSpec") -> None:
    scheme = spec.scheme
    spec.posed.check(spec.sites)
    if spec.case.starts_on_lattice and not hasattr(scheme, "soliton"):
        problem = "`start: lattice` needs exact lattice solitons, and this scheme has none"
        raise Mismatch(problem, code="no-lattice-soliton")
    if not spec.is_fully_discrete:
        spec.time.method.require(spec.lattice)
    if spec.spacing >= scheme.max_spacing:
        problem = f"{scheme.name} needs a spacing below {scheme.max_spacing:.4g}, but it is {spec.spacing:.4g}"
        raise InputError(problem, ("spacing",))
    stored = spec.sites * spec.snapshots
    limits.enforce(stored, limits.STORED_VALUES, "values of u in one run", "store fewer", ("snapshots",))
    limits.enforce(spec.expected_steps(), limits.STEPS, "steps", "take longer ones, or end sooner", ("t_end",))
    if isinstance(spec.lattice, LevelLattice):
        if not spec.has_own_step:
            require_step(spec.lattice, spec.time, spec.ring_sites)
    elif spec.ring_sites % 2 == 0 and needs_odd_sites(spec.lattice):
        raise Mismatch(ODD_SITES, code="even-sites")
    if not spec.domain.is_ring:
        _check_ends(spec)
    if spec.is_forced:
        _check_force(spec)
    if spec.fixed_step:
        _check_stability(spec, spec.fixed_step)


def _check_stability(spec: "RunSpec", step: float) -> None:
    if spec.interval / steps_in(spec.interval, step) < (limit := spec.stability_limit):
        return
    needs = f"needs a step below {limit:.4g} (courant {limit / spec.spacing:.4g})"
    if spec.is_fully_discrete and limit < HOPELESS_COURANT * spec.spacing:
        needs = "lets linear waves grow at any step" + (f" above {limit:.2g}" if limit else "")
    method = spec.scheme.name if spec.is_fully_discrete else f"{spec.time.integrator} on {spec.scheme.name}"
    force = " under this force" if spec.is_forced else ""
    raise InputError(
        f"the step {step:.4g} is unstable: {method} at the spacing {spec.spacing:.4g}{force} {needs}",
        ("time", "step" if spec.time.step else "courant"),
        "unstable-step" if spec.is_fully_discrete else "input",
    )


def _check_ends(spec: "RunSpec") -> None:
    if spec.case.starts_on_lattice:
        raise Mismatch("`start: lattice` needs a ring; leave it out", code="lattice-start-on-segment")
    if not (hasattr(spec.scheme, "mirror_image") or spec.lattice.places):
        problem = "ends need the mirror image of each field, and this scheme has no `mirror_image`"
        raise Mismatch(problem, code="no-mirror-image")


def _check_force(spec: "RunSpec") -> None:
    forcing, method = spec.posed.forcing, spec.time.method
    assert forcing
    traced = trace(spec.scheme, spec.parameters, forcing.shape)
    if not traced.takes_force:
        cause = "a force" if spec.setting.force.acts else "a slope or an absorbing layer"
        raise Mismatch(f"the scheme does not say with `self.force` where {cause} enters", code="takes-no-force")
    if traced.force and traced.force.lacks_slope:
        raise Mismatch("the force depends on u_x, which the scheme does not give to `self.force`", code="no-u_x")
    if spec.case.starts_on_lattice and spec.is_fully_discrete:
        raise Mismatch("the two levels of `start: lattice` do not fit a force", code="lattice-start-under-force")
    if not spec.is_fully_discrete:
        if not method.takes_force:
            raise Mismatch(f"{method.name} takes no force; use gauss", code="integrator")
        if forcing.reads_velocity and not method.takes_damping:
            raise Mismatch(f"{method.name} takes no damping, nor any force in u_t; use gauss", code="integrator")
    if spec.is_stochastic:
        _check_noise(spec)


def _check_noise(spec: "RunSpec") -> None:
    if spec.is_fully_discrete or not spec.lattice.traced.is_separable:
        problem = "thermal noise needs equations u′ = v, v′ = F(u), whose kinetic energy is v²/2"
        raise Mismatch(problem, code="takes-no-noise")
    if not (step := spec.fixed_step):
        raise InputError("thermal noise needs a fixed step, as in `time: {step: 0.1}`", ("force", "temperature"))
    if abs(spec.interval / step - (count := steps_in(spec.interval, step))) > 1e-9 * count:
        raise InputError(
            f"with thermal noise the step must divide the time {spec.interval:.6g} between snapshots, or they "
            f"would change the noise; {step:.6g} does not. Set `snapshots: {{every: ...}}` to a multiple of it",
            ("time", "step" if spec.time.step else "courant"),
        )
