"""What the `time` key means to a scheme that has a `step`."""

from functools import lru_cache

from sgpipe.integrators.settings import Time
from sgpipe.integrators.stability import sampled_waves
from sgpipe.schemes.definition.level_lattice import DEFAULT_COURANT, LevelLattice
from sgpipe.schemes.definition.parity import ODD_SITES, needs_odd_sites
from sgpipe.support.errors import Mismatch

LEVEL_KEYS = ("tolerance", "step", "courant", "estimate")


@lru_cache(maxsize=256)
def level_time(time: Time) -> Time:
    """Without the keys that it ignores, so that they neither rename nor repeat its runs."""
    kept = {key: getattr(time, key) for key in LEVEL_KEYS}
    return Time.read({"courant": DEFAULT_COURANT} if time.tolerance == "auto" else kept)


@lru_cache(maxsize=256)
def require_step(lattice: LevelLattice, time: Time, sites: int) -> None:
    """`sites` are those of the whole ring."""
    if time.tolerance:
        problem = "the step is part of this scheme, so no tolerance can choose it; set `time.step` or `time.courant`"
        raise Mismatch(problem, code="tolerance")
    if not lattice.is_solvable(sampled_waves(lattice, sites)).all():
        if sites % 2 == 0 and needs_odd_sites(lattice):
            raise Mismatch(ODD_SITES, code="even-sites")
        raise Mismatch("on this ring the equations of the step do not fix the next level", code="singular-step")
