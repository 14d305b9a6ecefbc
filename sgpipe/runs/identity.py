"""What a stored run's fingerprint says about the code that made it.

sgpipe's own source is no part of it, or every upgrade would solve every run again. It counts
through declared corrections, and a plugin through what it computes.
"""

from functools import lru_cache
from pathlib import Path

from sgpipe.runs.scheme_digest import scheme_digest
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.support import files
from sgpipe.support.source import digest

# For "solver" or a built-in scheme: why its stored fields were wrong, one entry for each revision.
# An entry has those runs solved again. A better estimate, or another choice of step, is no reason.
CORRECTIONS: dict[str, list[str]] = {}

# The release that last changed what a stepper saves. Checkpoints and shorter runs of earlier ones are not used.
STEPPER_FORMAT = "0.2.0"

# Version 0.1 hashed its own source. Those hashes stand for the first revision, so its runs stay valid.
_SCHEMES = {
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
_FINAL = "final"


def corrections(scheme: type[Scheme]) -> list[str]:
    """Those of the solver, and of the built-in schemes that this one is or derives from."""
    names = ["solver", *(name for name, base in registry.built_in().items() if issubclass(scheme, base))]
    return [reason for name in names for reason in CORRECTIONS.get(name, ())]


@lru_cache(maxsize=1024)
def code_fingerprint(
    scheme: type[Scheme], parameters: tuple[tuple[str, float], ...] = (), is_forced: bool = False
) -> str:
    if registry.is_built_in(scheme):
        first = _SCHEMES.get(scheme.name, scheme.name)
    else:
        first = scheme_digest(scheme, dict(parameters), is_forced)
    return digest(first, len(corrections(scheme))) if corrections(scheme) else first


def _alias_file(run: Path) -> Path:
    return run.with_name(f".{run.stem}.alias")


def alias_of(run: Path, stored: str) -> tuple[str | None, bool]:
    """The fingerprint for which a file with the fingerprint `stored` was accepted, and whether that is final.

    It is not if version 0.2 accepted it, which hashed a plugin's source.
    """
    file = _alias_file(run)
    words = file.read_text(encoding="ascii", errors="replace").split() if file.exists() else []
    return (words[1], _FINAL in words) if len(words) > 1 and words[0] == stored else (None, False)


def adopt(run: Path, stored: str, fingerprint: str) -> None:
    """Note that a run of an older release is the one that has this fingerprint today. Its file stays as it is."""
    files.write_text(_alias_file(run), f"{stored} {fingerprint} {_FINAL}")


def is_same_run(run: Path, stored: str, fingerprint: str) -> bool:
    return stored == fingerprint or alias_of(run, stored)[0] == fingerprint
