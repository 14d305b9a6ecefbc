"""What a run needs, estimated on the safe side from its size."""

import math

from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.traced import trace

_SECONDS_PER_SITE_STEP = 2e-6  # several times what a workstation takes
_SMALL_SECONDS = 120
_SMALL_MEGABYTES = 1000


def disk_bytes(spec: RunSpec) -> int:
    """Before compression."""
    return 8 * spec.sites * (2 * spec.snapshots + 1) + 60_000


def memory_megabytes(spec: RunSpec) -> int:
    # Snapshots are held by the best run so far, the current one, its companion and the Dataset.
    return 600 + math.ceil(8e-6 * spec.sites * (50 * len(spec.scheme.fields) + 8 * spec.snapshots))


def seconds(spec: RunSpec) -> float:
    searches = not spec.has_own_step and spec.time.tolerance is not None
    passes = 4 * (1 if not searches else 8 if spec.time.method_order > 4 else 100)
    fourier = 1 if trace(spec.scheme, spec.parameters).is_local else 5
    work = passes * fourier * spec.expected_steps() + 5 * spec.snapshots
    return 20 + _SECONDS_PER_SITE_STEP * (spec.sites + 100) * work


def is_small(spec: RunSpec) -> bool:
    return seconds(spec) < _SMALL_SECONDS and memory_megabytes(spec) < _SMALL_MEGABYTES
