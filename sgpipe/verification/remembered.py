"""The checks of a scheme for a study. Those of a built-in scheme are made once on a machine, as its kernels are."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sgpipe.compiler.native import cache_file
from sgpipe.support import files
from sgpipe.support.bundled import source_digest

Rows = list[dict[str, Any]]


def verification_rows(name: str, parameters: Mapping[str, float], plugins: Sequence[Path]) -> Rows:
    """Return the scheme's rows of the table `verification`. With no `plugins`, they may come from the cache."""
    if plugins:  # which may import anything, so that no key could tell whether they have changed
        return _checked(name, parameters, plugins)
    key = repr((name, parameters, source_digest(), [version(library) for library in ("numpy", "scipy", "mpmath")]))
    path = cache_file("checks", key).with_suffix(".json")
    with suppress(OSError, ValueError):
        return list(json.loads(path.read_bytes()))
    rows = _checked(name, parameters, plugins)
    with suppress(OSError), files.atomic(path) as temporary:  # a cache that cannot be written only costs time
        temporary.write_text(json.dumps(rows), encoding="utf-8")
    return rows


def _checked(name: str, parameters: Mapping[str, float], plugins: Sequence[Path]) -> Rows:
    # Imported here, since that takes ten times as long as reading the cache.
    from sgpipe.schemes import registry
    from sgpipe.verification.checks import verify

    scheme = registry.available(plugins)[name]
    keys = {"scheme": name, "frame": scheme.frame, **{f"scheme.{key}": value for key, value in parameters.items()}}
    return [keys | check._asdict() for check in verify(scheme, parameters)]
