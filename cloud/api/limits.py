"""Each device's share of a web process, so that a noisy one can't starve the rest."""

import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from seabrew.errors import RateLimited

BURST_SECONDS = 2
IN_FLIGHT = 4
_REMEMBERED = 20_000


class Limiter:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._busy_until: OrderedDict[int, float] = OrderedDict()
        self._in_flight: Counter[int] = Counter()

    @contextmanager
    def admit(self, device: int, rate: float) -> Iterator[None]:
        """Let one request in, for as long as it takes. A `rate` of 0 is no limit."""
        with self._lock:
            if self._in_flight[device] >= IN_FLIGHT:
                raise RateLimited(f"A device may have {IN_FLIGHT} requests under way at once.")
            if rate:
                self._spend(device, rate)
            self._in_flight[device] += 1
        try:
            yield
        finally:
            with self._lock:
                self._in_flight[device] -= 1
                if not self._in_flight[device]:
                    del self._in_flight[device]

    def _spend(self, device: int, rate: float) -> None:
        """Each request books 1/rate seconds, and a device may book a little ahead."""
        now = self._clock()
        busy_until = max(now, self._busy_until.get(device, now))
        if busy_until - now >= BURST_SECONDS:
            wait = max(1, busy_until - now - BURST_SECONDS)
            raise RateLimited(f"A device may send {rate:g} requests a second.", wait)
        self._busy_until[device] = busy_until + 1 / rate
        self._busy_until.move_to_end(device)
        if len(self._busy_until) > _REMEMBERED:
            self._busy_until.popitem(last=False)


limiter = Limiter()
