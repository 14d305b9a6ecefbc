"""The disk, memory and time that a run needs, estimated from its size."""

import math

from sgpipe.runs.spec import RunSpec

# Fitted to the built-in schemes on a workstation; good to about a factor of 3.
_SECONDS_PER_RUN, _SECONDS_PER_FILE = 0.003, 0.017
_SECONDS_PER_SITE_SNAPSHOT = 5e-7
_SAFETY = 10  # a queue kills a job that outlasts its request
_SNAKEMAKE_MEGABYTES = 300  # of the two Snakemake processes that start a job on its node
GROWING_RETRIES = 2  # later ones ask for no more, since they serve a run that outlasts the queue's time limit


def _ring_sites(spec: RunSpec) -> int:
    """Return roughly how many sites are stepped. A segment's mirrored ring has twice or four times its own."""
    return spec.sites * (1 if spec.problem.domain.is_ring else 3)


def disk_bytes(spec: RunSpec) -> int:
    """Return the size of the run's file before compression."""
    states = 18 if spec.setting.every else 2  # a run that may be extended keeps its steppers
    return (16 * spec.sites + 150) * spec.problem.snapshots + 16 * states * _ring_sites(spec) + 60_000


def record_bytes(spec: RunSpec, is_leg: bool) -> int:
    """Return the size of what `keep: measures` stores of a run. A leg keeps its last state too, as text."""
    return 2500 + (160 * _ring_sites(spec) if is_leg else 0)


def scratch_bytes(spec: RunSpec) -> int:
    """Return the disk that a run takes beside its file while it is solved. A search for a step keeps two passes."""
    return disk_bytes(spec) * (1 if spec.method.fixed_step else 2)


def memory_megabytes(spec: RunSpec) -> int:
    return 500 + math.ceil(8e-6 * 90 * _ring_sites(spec) * max(len(spec.scheme.fields), 2))


def seconds(spec: RunSpec, writes_file: bool = True) -> float:
    """Return the likely processor time. It is the same on every machine, since it shapes the batches."""
    method = spec.method
    passes = 2.6 if method.has_companion else 1
    if not method.fixed_step:  # the search for a step, which a low order makes long
        passes *= 2 if method.time_order > 4 else 20
    stepping = method.seconds_per_site_step * passes * method.expected_steps()
    per_site = stepping + _SECONDS_PER_SITE_SNAPSHOT * spec.problem.snapshots
    return _SECONDS_PER_RUN + (_SECONDS_PER_FILE if writes_file else 0) + (_ring_sites(spec) + 20) * per_site


def minutes(likely_seconds: float) -> int:
    """Return a time that is enough on a slow node too."""
    return 2 + math.ceil(_SAFETY * likely_seconds / 60)


def minutes_to_request(needed: int, attempt: int) -> int:
    """Return the time to ask a queue for. Attempts count from 1."""
    return needed * 4 ** min(attempt - 1, GROWING_RETRIES)


def megabytes_to_request(needed: int, attempt: int) -> int:
    """Return the memory to ask a queue for. Attempts count from 1."""
    return (needed + _SNAKEMAKE_MEGABYTES) * 2 ** min(attempt - 1, GROWING_RETRIES)
