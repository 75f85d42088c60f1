"""Shares long runs of curve arithmetic among the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from seabrew.pairing.interface import Suite

_MAX_THREADS = 4
_MIN_ITEMS = 4
"""Fewer items than this don't repay the start of a thread."""

Item = TypeVar("Item")
Result = TypeVar("Result")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_runs(suite: Suite, work: Callable[[Sequence[Item]], Result], items: Sequence[Item]) -> list[Result]:
    """Cut the items into consecutive runs, one for each thread, and give the result of each run."""
    count = min(_cores(), _MAX_THREADS, len(items) // _MIN_ITEMS) if suite.parallel else 1
    if count < 2:
        return [work(items)]
    first, *rest = (items[len(items) * i // count : len(items) * (i + 1) // count] for i in range(count))
    # The threads end with the call: a standing pool would be dead in a forked child.
    with ThreadPoolExecutor(len(rest)) as pool:
        try:
            others = [pool.submit(work, run) for run in rest]
        except RuntimeError:
            # The interpreter is exiting, or the process is at its limit of threads.
            return [work(items)]
        return [work(first), *(other.result() for other in others)]
