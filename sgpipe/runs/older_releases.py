"""Recognising the runs that versions 0.1 and 0.2 stored, whose fingerprints and names were made otherwise."""

import hashlib
import json
import math
import sys
import sysconfig
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from sgpipe.runs import identity, storage
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.support.source import Reach, digest

_LAST_BITS = 1e-13  # by which a derived value could differ between processors

# Version 0.1 hashed its own source: the solver as a whole, and each file of schemes.
_SOLVER = "3cfb7bf82736b08a"
_FILES = {
    "base.py": "c6d7804b4eb9ee02b57eb031174152ba7d033bca7ff23c96a0fe941ebe37ed09",
    "families.py": "9bd77b8bccf661ece81ca990bc683a4e15e944e4e833ddd5579c614db3aef2ae",
    "finite_difference.py": "6cd227005a9b3b79ae44a3ccecc2bc6b36b9592e628b16bfc649a0354d9a50f0",
    "finite_difference_4.py": "45ebcb171abf65e2bc7374cecfae9a8dcebe4e503412ec2468bcfc628dd78628",
    "hirota.py": "64a5c775af38176fd40758d20191c123473dc7f72eede720a8197035ebf7c93c",
    "izergin_korepin.py": "51a534bb89bb6d20802c26e24e330f0d5afbe517da5bacd6d03211e3572f39cc",
    "orfanidis.py": "b77e399d0af338d425ef8ad70eef8f95ba18fba696f6bffb2db0bddc5f089540",
    "spectral.py": "e166c303f59e84a82c3dee8600fd531c5a932cb0a4bde3f32286f40fc48c8ca3",
    "speight_ward.py": "df29b7fe13dba84585c84ab2cc48b892993ccb2f075217ac1207190bf4b59f39",
    "tsuchida_scalar.py": "4cd6c03f88abaabbfddcb4361c306fd360c00fd5baa2d9b6ca5b4b80a5b10f1f",
    "tsuchida_tt_xt.py": "44b435ed9b3e50e3d54734ff0c2fa805563cbf85fe241a5c640b675b912e5ce1",
    "tsuchida_two_component.py": "bf3357b7ca6903e29344adc06d41318bde9e48198fd4140cb3ccaaca09a5e63a",
    "tsuchida_xt_xx.py": "7406c2beed86c2b42b8a32c5f15ff876ff5794179e600f0a3c5a5302822de6de",
}


def made_this_run(spec: RunSpec, path: Path, stored: str, parameters: dict[str, Any]) -> bool:
    """Whether an older release gave this run the fingerprint `stored`. `parameters` are as it named the run."""
    alias, is_final = identity.alias_of(path, stored)
    if is_final:  # it was accepted for another fingerprint, so something has changed since
        return False
    codes = [spec.code_fingerprint, *_plugin_fingerprints(spec.scheme)]
    return any(digest(parameters, spec.data_digest, code) in (stored, alias) for code in codes)


@cache
def _plugin_fingerprints(scheme: type[Scheme]) -> list[str]:
    """What versions 0.1 and 0.2 make of a plugin's files as they are today."""
    if registry.is_built_in(scheme) or identity.corrections(scheme):
        return []
    return [_of_whole_files(scheme), digest(*Reach(scheme, _was_users_file).texts)]


def _was_users_file(file: str) -> bool:
    libraries = (str(Path(__file__).parents[1]), sysconfig.get_path("stdlib"))
    return not any(map(Path(file).is_relative_to, libraries)) and "-packages" not in file


def _of_whole_files(plugin: type[Scheme]) -> str:
    ours = Path(registry.__file__).parent
    modules = [sys.modules[base.__module__] for base in plugin.__mro__ if issubclass(base, Scheme)]
    for module in modules:  # grows while it is walked
        for value in list(vars(module).values()):
            used = value if isinstance(value, ModuleType) else sys.modules.get(getattr(value, "__module__", ""))
            file = getattr(used, "__file__", None)
            if used and file and used not in modules and (Path(file).parent == ours or _was_users_file(file)):
                modules.append(used)
    paths = [Path(module.__file__) for module in dict.fromkeys(modules) if module.__file__]
    hashes = [
        _FILES.get(path.name) if path.is_relative_to(ours) else hashlib.sha256(path.read_bytes()).hexdigest()
        for path in paths
    ]
    return digest(_SOLVER, digest(*filter(None, hashes)))


def naming_parameters(stored: dict[str, Any], spec: RunSpec, is_reference: bool) -> dict[str, Any]:
    """The parameters by which a file was named. A reference records the step that it ended up with instead."""
    return stored | {"time": spec.resolved["time"]} if is_reference else stored


def agree(today: Any, stored: Any, derived: Collection[float] | None = None) -> bool:
    """Whether two runs' parameters are equal but for the last bits of the `derived` values, or of any if None."""
    if isinstance(today, dict) and isinstance(stored, dict):
        return today.keys() == stored.keys() and all(agree(today[key], stored[key], derived) for key in today)
    if isinstance(today, list) and isinstance(stored, list):
        return len(today) == len(stored) and all(agree(a, b, derived) for a, b in zip(today, stored, strict=True))
    if isinstance(today, float) and isinstance(stored, float) and (derived is None or today in derived):
        return math.isclose(today, stored, rel_tol=_LAST_BITS)
    return bool(today == stored)


def other_names(folder: Path, specs: Mapping[str, RunSpec], derived: set[float]) -> dict[str, str]:
    """For each of these files that is missing, the one under which its run was stored instead, if there is one.

    The older releases worked out derived values with numpy, whose last bits depend on the processor.
    """
    missing, found = defaultdict(list), {}
    for file, spec in specs.items() if derived and folder.exists() else ():
        if derived.intersection(_numbers(spec.resolved)) and not (folder / file).exists():
            missing[file.rpartition("-")[0]].append(file)
    for stem, files in missing.items():
        is_reference = stem.startswith("references/")
        others = (path.relative_to(folder).as_posix() for path in (folder / stem).parent.glob("N*.nc"))
        unclaimed = sorted(name for name in others if name not in specs and name.rpartition("-")[0] == stem)
        stored = {name: parameters for name in unclaimed if (parameters := stored_identity(folder / name)[1])}
        # In the order of one number that sums up the parameters, only neighbours need comparing.
        ordered = sorted(stored, key=lambda name: _size(stored[name]))
        sizes = [_size(stored[name]) for name in ordered]
        for file in files:
            spec, size = specs[file], _size(specs[file].resolved)
            low, high = size * (1 - 2 * _LAST_BITS), size * (1 + 2 * _LAST_BITS)
            for name in ordered[bisect_left(sizes, low) : bisect_right(sizes, high)]:
                if name in stored and agree(
                    spec.resolved, naming_parameters(stored[name], spec, is_reference), derived
                ):
                    found[file] = name
                    del stored[name]
                    break
    return found


def stored_identity(path: Path) -> tuple[str, dict[str, Any]]:
    """The fingerprint and the parameters in a run's file. Both are empty if it is damaged or foreign."""
    try:
        with storage.open_run(path) as file:
            return str(file.fingerprint), json.loads(file.parameters)
    except (storage.BadRunFile, AttributeError, ValueError):
        return "", {}


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
    elif isinstance(value, float):
        yield value


def _size(parameters: dict[str, Any]) -> float:
    return math.fsum(map(abs, _numbers(parameters | {"time": None})))
