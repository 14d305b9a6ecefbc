"""All that is needed to use what versions 0.1 and 0.2 stored.

Those made fingerprints otherwise, and named some runs otherwise. Their files are never changed: once a run is
recognised, a hidden alias file beside it says which of today's fingerprints it stands for.
"""

import hashlib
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

from sgpipe.runs import identity
from sgpipe.runs.run_file import read_identity
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.start_state import starts_from_same_lattice
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.support import files
from sgpipe.support.errors import Notice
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
# Version 0.1 stored these notices without codes. Any other was about a missed tolerance.
_NOTICE_CODES = {
    "u was shifted": "constraint-shift",
    "the given u_t": "u_t-ignored",
    "the file has no u_t": "columns-unused",
}
_FINAL = "final"  # marks an alias that is not from version 0.2, whose aliases name a hash of a plugin's source


# Fingerprints.


def has_alias(path: Path, stored: str, fingerprint: str) -> bool:
    """Tell whether the file, whose own fingerprint is `stored`, was recognised as the run that has `fingerprint`."""
    return _read_alias(path, stored)[0] == fingerprint


def adopt(spec: RunSpec, path: Path, stored: str, parameters: dict[str, Any]) -> bool:
    """Tell whether an older release gave this very run the fingerprint `stored`, and if so write its alias file.

    `parameters` are those by which that release named the run.
    """
    alias, is_final = _read_alias(path, stored)
    if is_final:  # it was accepted for another fingerprint, so something has changed since
        return False
    codes = [spec.code_fingerprint, *_plugin_fingerprints(spec.scheme)]
    if not any(digest(parameters, spec.data_digest, code) in (stored, alias) for code in codes):
        return False
    files.write_text(_alias_file(path), f"{stored} {spec.fingerprint} {_FINAL}")
    return True


def _alias_file(run: Path) -> Path:
    return run.with_name(f".{run.stem}.alias")


def _read_alias(run: Path, stored: str) -> tuple[str | None, bool]:
    """Return the fingerprint for which a file with the fingerprint `stored` was accepted, and whether that is final."""
    file = _alias_file(run)
    words = file.read_text(encoding="ascii", errors="replace").split() if file.exists() else []
    if len(words) < 2 or words[0] != stored:
        return None, False
    return words[1], _FINAL in words


@cache
def _plugin_fingerprints(scheme: type[Scheme]) -> list[str]:
    """Return the hashes that versions 0.1 and 0.2 make of a plugin's files as they are today."""
    if registry.is_built_in(scheme) or identity.corrections(scheme):
        return []
    return [_of_whole_files(scheme), digest(*Reach(scheme, _was_users_file).texts)]


def _was_users_file(file: str) -> bool:
    libraries = (str(Path(__file__).parents[1]), sysconfig.get_path("stdlib"))
    return not any(map(Path(file).is_relative_to, libraries)) and "-packages" not in file


def _of_whole_files(plugin: type[Scheme]) -> str:
    """Hash every file that the plugin uses, as version 0.1 did."""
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


# Names.


def naming_parameters(stored: dict[str, Any], spec: RunSpec, file: str) -> dict[str, Any]:
    """Return the parameters by which a file was named. A reference stores the step that it ended up with instead."""
    return stored | {"time": spec.resolved["time"]} if file.startswith("references/") else stored


def agree(today: Any, stored: Any, derived: Collection[float] | None = None) -> bool:
    """Tell whether two runs' parameters are equal but for the last bits of the `derived` values (of any, if None)."""
    if isinstance(today, dict) and isinstance(stored, dict):
        return today.keys() == stored.keys() and all(agree(today[key], stored[key], derived) for key in today)
    if isinstance(today, list) and isinstance(stored, list):
        return len(today) == len(stored) and all(agree(a, b, derived) for a, b in zip(today, stored, strict=True))
    if isinstance(today, float) and isinstance(stored, float) and (derived is None or today in derived):
        return math.isclose(today, stored, rel_tol=_LAST_BITS)
    return bool(today == stored)


def other_names(folder: Path, specs: Mapping[str, RunSpec], derived: set[float]) -> dict[str, str]:
    """Map each of these files that is missing to the file under which its run was stored instead, if there is one.

    The older releases worked out `derived` values with numpy, whose last bits depend on the processor.
    """
    if not derived or not folder.exists():
        return {}
    missing: dict[str, dict[str, RunSpec]] = defaultdict(dict)
    for file, spec in specs.items():
        if derived.intersection(_numbers(spec.resolved)) and not (folder / file).exists():
            missing[_stem(file)][file] = spec
    found: dict[str, str] = {}
    for stem, wanted in missing.items():
        beside = (path.relative_to(folder).as_posix() for path in (folder / stem).parent.glob("N*.nc"))
        unclaimed = sorted(name for name in beside if name not in specs and _stem(name) == stem)
        stored = {name: parameters for name in unclaimed if (parameters := read_identity(folder / name)[1])}
        found |= _pair_up(wanted, stored, derived)
    return found


def _stem(file: str) -> str:
    """Return a run's file without its hash. Runs of one scheme, case and number of sites share that."""
    return file.rpartition("-")[0]


def _pair_up(wanted: Mapping[str, RunSpec], stored: dict[str, dict[str, Any]], derived: set[float]) -> dict[str, str]:
    """Give each wanted file the stored one whose parameters agree with its own. No stored file is given twice."""
    # In the order of one number that sums up the parameters, only neighbours need comparing.
    ordered = sorted(stored, key=lambda name: _size(stored[name]))
    sizes = [_size(stored[name]) for name in ordered]
    pairs, taken = {}, set()
    for file, spec in wanted.items():
        size = _size(spec.resolved)
        first, stop = bisect_left(sizes, size * (1 - 2 * _LAST_BITS)), bisect_right(sizes, size * (1 + 2 * _LAST_BITS))
        for name in ordered[first:stop]:
            if name not in taken and agree(spec.resolved, naming_parameters(stored[name], spec, name), derived):
                pairs[file] = name
                taken.add(name)
                break
    return pairs


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
    elif isinstance(value, float):
        yield value


def _size(parameters: dict[str, Any]) -> float:
    return math.fsum(map(abs, _numbers(parameters | {"time": None})))


# Notices.


def with_notice_codes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's attributes, with `notice_codes` and `needs_attention` added if it is from version 0.1."""
    if "notice_codes" in attributes:
        return dict(attributes)
    codes = [_notice_code(text) for text in attributes.get("notices", "").splitlines()]
    return {**attributes, "notice_codes": "\n".join(codes), "needs_attention": int("tolerance-missed" in codes)}


def _notice_code(text: str) -> str:
    return next((code for start, code in _NOTICE_CODES.items() if text.startswith(start)), "tolerance-missed")


def stale_levels(spec: RunSpec, notice_codes: Collection[str]) -> Notice | None:
    """Warn of a finished run, stored with these notices, that took levels from its file which do not fit its force.

    Version 0.2 did so, since it compared only the text of the two forces.
    """
    run = None if spec.problem.leg else spec.case.stored_run
    if not run or run.state is None or "state-rebuilt" in notice_codes or not starts_from_same_lattice(spec):
        return None
    if len(run.state) <= spec.method.lattice.fields or spec.problem.has_same_force_as(run.parameters):
        return None
    text = (
        "this run went on from time levels that were computed under another value of the force, so it is accurate "
        "to first order only; delete its run file, and it is solved again"
    )
    return Notice("stale-levels", text, needs_attention=True)


# Tables and figures.


def column_kind(column: str) -> str | None:
    """Return the kind of a column whose cells do not show it, for the tables of version 0.1, which have no index."""
    if column in ("time.order", "winding", "steps", "branch"):
        return "count"
    if column in ("scheme", "frame", "case", "run", "u", "u_t", "path"):
        return "word"
    return None


def figure_files(name: str, listed: str | list[str]) -> list[str]:
    """Return the files of a figure from its entry in the index, where version 0.1 kept only its kind."""
    return [f"{name}.pdf", f"{name}.png"] if isinstance(listed, str) else listed
