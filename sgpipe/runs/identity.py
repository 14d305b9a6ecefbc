"""The part of a run's fingerprint that stands for the code that made it.

sgpipe's own source is no part of it, or every upgrade would solve every run again. It counts
through declared corrections, and a plugin through what it computes.
"""

from functools import lru_cache

from sgpipe.runs.scheme_digest import scheme_digest
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.support.source import digest

# For "solver" or a built-in scheme: why its stored fields were wrong, one entry for each revision.
# An entry has those runs solved again. A better estimate, or another choice of step, is no reason.
CORRECTIONS: dict[str, list[str]] = {}

# The release that last changed what a stepper saves. Checkpoints and shorter runs of earlier ones are not used.
STEPPER_FORMAT = "0.2.0"

# Stored runs carry these fingerprints, so they must never change. Any other built-in scheme has its name for one.
_BUILT_IN_FINGERPRINTS = {
    "hirota": "4a7f557e3bee2c6d",
    "izergin-korepin": "fbdb64d6335f9734",
    "orfanidis": "614c3054259b545c",
    "tsuchida-scalar": "0bdc04611244de87",
    "tsuchida-tt-xt": "9d74f8418ad68fc0",
    "tsuchida-two-component": "0ccb285861d407df",
    "tsuchida-xt-xx": "1a7946b7bc68a974",
    "finite-difference": "a3b48bdc0f568a26",
    "finite-difference-4": "cccd2f7e77eb56cf",
    "spectral": "86c3c1a933fc695a",
    "speight-ward": "31783a007c1a28e8",
}


def corrections(scheme: type[Scheme]) -> list[str]:
    """Return the corrections of the solver, and of the built-in schemes that this one is or derives from."""
    names = ["solver", *(name for name, base in registry.built_in().items() if issubclass(scheme, base))]
    return [reason for name in names for reason in CORRECTIONS.get(name, ())]


@lru_cache(maxsize=1024)
def code_fingerprint(
    scheme: type[Scheme], parameters: tuple[tuple[str, float], ...] = (), is_forced: bool = False
) -> str:
    """Return a hash that changes when the scheme computes other numbers, or when a correction is declared."""
    if registry.is_built_in(scheme):
        first = _BUILT_IN_FINGERPRINTS.get(scheme.name, scheme.name)
    else:
        first = scheme_digest(scheme, dict(parameters), is_forced)
    return digest(first, len(corrections(scheme))) if corrections(scheme) else first
