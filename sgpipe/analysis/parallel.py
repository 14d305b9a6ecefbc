"""Mapping a function over many items with dask. It uses processes, since netCDF4 is not thread-safe."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
import dask.multiprocessing

from sgpipe.analysis.measuring import load_measure
from sgpipe.support.bundled import source_digest
from sgpipe.support.errors import InputError
from sgpipe.support.plugins import forget_plugins

Function = Callable[[Any], Any]
ParallelMap = Callable[[Function, Sequence[Any]], list[Any]]
_TASKS_PER_WORKER = 16
_START_SECONDS = 1.0  # the least time to save by starting other processes


def _apply(function: Function, batch: Sequence[Any]) -> list[Any]:
    return [function(item) for item in batch]


def _map(function: Function, items: Sequence[Any], parts: int, **options: Any) -> list[Any]:
    """Map over the items in at most `parts` dask tasks. `options` go to `dask.compute`."""
    size = math.ceil(len(items) / parts) or 1
    tasks = [dask.delayed(partial(_apply, function, items[i : i + size]))() for i in range(0, len(items), size)]
    return [result for batch in dask.compute(*tasks, **options) for result in batch]


def _map_locally(function: Function, items: Sequence[Any], workers: int) -> list[Any]:
    """Begin in this process, and start others once the pace shows that they will save time."""
    # Each scheduler is given as a function, since for a name dask would import all of `distributed`.
    done = _map(function, items[:1], 1, scheduler=dask.get)  # not timed, since it pays for the imports
    start = time.perf_counter()
    while rest := items[len(done) :]:
        spent, sharing = time.perf_counter() - start, min(workers, len(rest))
        saved = spent / max(1, len(done) - 1) * len(rest) * (1 - 1 / sharing)
        if spent > _START_SECONDS / 10 and saved > _START_SECONDS:
            parts = sharing * _TASKS_PER_WORKER
            try:
                with dask.config.set({"multiprocessing.context": "fork"}):  # they need import nothing again
                    options = {"scheduler": dask.multiprocessing.get, "num_workers": sharing, "chunksize": 1}
                    return done + _map(function, rest, parts, **options)
            except BrokenProcessPool:
                raise OSError("a worker process was killed; if memory ran out, try fewer --cores") from None
        done += _map(function, rest[: len(done)], 1, scheduler=dask.get)  # as many again, then look anew
    return done


def forget_user_code() -> None:
    """Make a worker that outlasts a study forget the user's code, which may have been edited since."""
    forget_plugins()
    load_measure.cache_clear()


@contextmanager
def dask_map(workers: int, address: str = "") -> Iterator[ParallelMap]:
    """Give a map that works on up to `workers` local processes, or on the dask.distributed scheduler at `address`."""
    if not address:
        yield partial(_map_locally, workers=workers)
        return
    from distributed import Client

    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"dask_scheduler: no scheduler answers at {address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise InputError(f"dask_scheduler: the scheduler at {address} has no workers") from None
        threads = client.nthreads()
        if max(threads.values()) > 1:
            raise InputError(
                f"dask_scheduler: a worker at {address} has {max(threads.values())} threads, and netCDF4 is "
                "not thread-safe; start the workers with `dask worker --nthreads 1`"
            )
        client.run(forget_user_code)
        if set(client.run(source_digest).values()) != {source_digest()}:
            raise InputError(f"dask_scheduler: a worker at {address} runs another version of sgpipe; restart it")
        yield partial(_map, parts=len(threads) * _TASKS_PER_WORKER, scheduler=client)
