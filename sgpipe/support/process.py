"""Temporary changes to the whole process: its signal handlers, and the packages that it can import."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

STOPS = (signal.SIGTERM, signal.SIGINT)  # the signals that ask a process to stop


@contextmanager
def handling(handler: Callable[[int, Any], None], numbers: Iterable[int] = STOPS) -> Iterator[None]:
    """Let `handler` receive these signals during the block. Outside the main thread this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def holding_back(number: int) -> Iterator[None]:
    """Let a signal that arrives during the block wait until its end."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [number])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def hidden(name: str) -> Iterator[None]:
    """Make a package look uninstalled during the block, unless it is already imported.

    This spares a job the slow imports that libraries make just in case. Other code can import the package afterwards.
    """
    is_hidden = sys.modules.setdefault(name, None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules[name]
