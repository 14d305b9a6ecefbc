"""Grouping the chains of a plan into batches, each of which one job solves."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from sgpipe.study import resources
from sgpipe.study.plan import Plan
from sgpipe.study.shape import Chain, Run
from sgpipe.support.source import digest

_START_UP_SECONDS = 1.0  # of a job
_LEAST_SECONDS = 4  # of work that is worth a job
_MOST_SECONDS = 120  # of work that may wait behind one run
_SHARED_MEGABYTES = 1000  # a run that needs more gets a job of its own
_TIMED_RUNS = 300  # in a larger study, short runs are not repeated for a better timing


@dataclass(frozen=True)
class Batch:
    """The runs of some whole chains, in the order in which their job solves them."""

    runs: list[Run]
    costs: list[float]  # the likely seconds of each run

    @cached_property
    def name(self) -> str:
        return f"N{self.runs[0].spec.sites}-{digest([(run.file, run.spec.fingerprint) for run in self.runs])}"

    @cached_property
    def megabytes(self) -> int:
        return max(resources.memory_megabytes(run.spec) for run in self.runs)

    @property
    def is_small(self) -> bool:
        """Whether several such batches should share one submission to a queue."""
        return sum(self.costs) < _MOST_SECONDS / 4 and self.megabytes < _SHARED_MEGABYTES

    def order(self, plan: Plan) -> str:
        """Return all that the batch's job needs to know, as JSON."""
        pairs = zip(self.runs, self.costs, strict=True)
        runs = [(run.file, run.spec.to_json(), run.is_reference, round(cost, 4)) for run, cost in pairs]
        options = {"timed": len(plan.runs) <= _TIMED_RUNS, "checkpoint": plan.checkpoint}
        return json.dumps({"folder": plan.folder.as_posix(), "name": self.name, "runs": runs, **options})


def make_batches(chains: Iterable[Chain]) -> list[Batch]:
    """Group the chains, from the costliest to the cheapest, so that no core is left with a long batch at the end.

    More batches cost more start-ups, and larger ones more waiting for the last; the sum of the two
    is least near the geometric mean of a start-up and of the work that is left.
    """
    costed = [(chain, [resources.seconds(run.spec) for run in chain]) for chain in chains]
    costed.sort(key=lambda pair: -sum(pair[1]))
    seconds_left, room = sum(sum(costs) for _, costs in costed), 0.0
    batches: list[Batch] = []
    for chain, costs in costed:
        seconds_left -= sum(costs)
        if any(resources.memory_megabytes(run.spec) >= _SHARED_MEGABYTES for run in chain):
            batches.insert(0, Batch(list(chain), costs))
            continue
        if sum(costs) > room:
            batches.append(Batch([], []))
            best = 1.5 * math.sqrt(_START_UP_SECONDS * max(seconds_left, 0))
            room = min(max(best, _LEAST_SECONDS), _MOST_SECONDS)
        batches[-1].runs.extend(chain)
        batches[-1].costs.extend(costs)
        room -= sum(costs)
    return batches
