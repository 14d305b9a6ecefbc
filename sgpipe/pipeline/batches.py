"""Grouping the chains of a plan into batches, each of which one job solves, and the order that tells it how."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.analysis.measuring import MeasureRequest
from sgpipe.study import resources
from sgpipe.study.plan import Chain, Plan
from sgpipe.study.search import Search
from sgpipe.study.shape import Run
from sgpipe.support.source import digest

_START_UP_SECONDS = 1.0  # of a job
_LEAST_SECONDS = 4  # of work that is worth a job
_MOST_SECONDS = 120  # of work that may wait behind one run
_SHARED_MEGABYTES = 1000  # a run that needs more gets a job of its own
_TIMED_RUNS = 300  # in a larger study, short runs are not repeated for a better timing


class OrderedRun(NamedTuple):
    """One run of an order."""

    file: str
    parameters: str  # from `RunSpec.to_json`
    fingerprint: str  # by which the job sees whether a plugin or a data file has changed while it waited
    case: str
    seconds: float  # that it is likely to take
    is_reference: bool
    has_reference: bool

    @classmethod
    def of(cls, run: Run, seconds: float) -> "OrderedRun":
        spec = run.spec
        return cls(run.file, spec.to_json(), spec.fingerprint, run.case, seconds, run.is_reference, bool(run.reference))


class OrderedChain(NamedTuple):
    """One chain of an order."""

    runs: list[OrderedRun]
    search: Search | None
    has_legs: bool

    @property
    def costs(self) -> list[float]:
        return _with_search([run.seconds for run in self.runs], self.search)


class Order(NamedTuple):
    """All that the job of a batch needs to know."""

    folder: str
    name: str
    keep: str
    timed: bool
    checkpoint: float
    uses_reference: bool
    plugin_sources: list[str]
    measures: dict[str, list[MeasureRequest]]  # by case
    chains: list[OrderedChain]

    def to_json(self) -> str:
        return json.dumps(self._asdict(), default=str)

    @classmethod
    def from_json(cls, text: str) -> "Order":
        def request(name: str, options: str, plugin: str | None, digest: str) -> MeasureRequest:
            return MeasureRequest(name, options, Path(plugin) if plugin else None, digest)

        def chain(runs: list[Any], search: list[Any] | None, has_legs: bool) -> OrderedChain:
            return OrderedChain([OrderedRun(*run) for run in runs], Search(*search) if search else None, has_legs)

        plain = json.loads(text)
        measures = {case: [request(*one) for one in requests] for case, requests in plain["measures"].items()}
        return cls(**plain | {"measures": measures, "chains": [chain(*one) for one in plain["chains"]]})


def _with_search(seconds: list[float], search: Search | None) -> list[float]:
    """Add the cost of a search to the last run of its scan, taking it to find one change."""
    if not search:
        return seconds
    return [*seconds[:-1], seconds[-1] + search.runs_per_change * sum(seconds) / len(seconds)]


class _CostedChain(NamedTuple):
    chain: Chain
    seconds: list[float]  # that each of its runs is likely to take

    @property
    def costs(self) -> list[float]:
        return _with_search(self.seconds, self.chain.search)


@dataclass(frozen=True)
class Batch:
    """Some whole chains, in the order in which their job solves them."""

    plan: Plan
    chains: list[_CostedChain]

    @classmethod
    def of(cls, plan: Plan, chains: Iterable[Chain]) -> "Batch":
        writes_files = plan.keep == "runs"
        costed = (_CostedChain(one, [resources.seconds(run.spec, writes_files) for run in one.runs]) for one in chains)
        return cls(plan, list(costed))

    @cached_property
    def runs(self) -> list[Run]:
        return [run for chain, _ in self.chains for run in chain.runs]

    @cached_property
    def costs(self) -> list[float]:
        return [cost for one in self.chains for cost in one.costs]

    @cached_property
    def name(self) -> str:
        """A name that changes with anything that the job must store. Snakemake runs it again for no other reason."""
        runs = [(run.file, run.spec.fingerprint) for run in self.runs]
        searches = [chain.search.name for chain, _ in self.chains if chain.search]
        kept = (self._measures, [chain.has_legs for chain, _ in self.chains]) if self.plan.keep == "measures" else None
        return f"N{self.runs[0].spec.sites}-{digest(runs, searches, repr(kept))}"

    @cached_property
    def megabytes(self) -> int:
        return max(resources.memory_megabytes(run.spec) for run in self.runs)

    @property
    def _measures(self) -> dict[str, list[MeasureRequest]]:
        cases = dict.fromkeys(run.case for run in self.runs)
        return {case: [MeasureRequest.of(chosen) for chosen in self.plan.measures_of_runs(case)] for case in cases}

    def order(self) -> Order:
        plan = self.plan
        chains = [
            OrderedChain(list(map(OrderedRun.of, chain.runs, seconds)), chain.search, chain.has_legs)
            for chain, seconds in self.chains
        ]
        return Order(
            folder=plan.folder.as_posix(),
            name=self.name,
            keep=plan.keep,
            timed=len(plan.runs) <= _TIMED_RUNS and not plan.searches,
            checkpoint=plan.checkpoint,
            uses_reference=plan.uses_reference,
            plugin_sources=plan.plugin_sources,
            measures=self._measures,
            chains=chains,
        )


def make_batches(plan: Plan, chains: Iterable[Chain] | None = None) -> list[Batch]:
    """Group these chains, or all of the plan's. The costliest come first, so that no core ends on a long batch.

    More batches cost more start-ups, and larger ones more waiting for the last; the sum of the two
    is least near the geometric mean of a start-up and of the work that is left.
    """
    costed = Batch.of(plan, plan.chains if chains is None else chains).chains
    costed.sort(key=lambda one: -sum(one.costs))
    seconds_left, room = sum(sum(one.costs) for one in costed), 0.0
    groups: list[list[_CostedChain]] = []
    for one in costed:
        cost = sum(one.costs)
        seconds_left -= cost
        if any(resources.memory_megabytes(run.spec) >= _SHARED_MEGABYTES for run in one.chain.runs):
            groups.insert(0, [one])
            continue
        if cost > room:
            groups.append([])
            best = 1.5 * math.sqrt(_START_UP_SECONDS * max(seconds_left, 0))
            room = min(max(best, _LEAST_SECONDS), _MOST_SECONDS)
        groups[-1].append(one)
        room -= cost
    return [Batch(plan, group) for group in groups]
