"""A radio channel that loses, repeats and reorders frames. It does no I/O and reads no clock."""

import heapq
import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from seabrew.errors import InvalidData


@dataclass(frozen=True)
class Weather:
    """What happens to each frame, for each listener by itself. The first three are probabilities."""

    loss: float = 0
    repeats: float = 0
    delays: float = 0
    longest_delay: float = 5

    def __post_init__(self) -> None:
        if not all(0 <= chance <= 1 for chance in (self.loss, self.repeats, self.delays)):
            raise InvalidData("Loss, repeats and delays are shares between 0 and 1, such as 0.3.")


class Air:
    """Carries frames to the listeners that are tuned in. The same seed gives the same losses."""

    def __init__(self, weather: Weather | None = None, seed: int | None = None) -> None:
        self.weather = weather or Weather()
        self.gateways: dict[Hashable, Callable[[bytes], None]] = {}
        self.devices: dict[Hashable, Callable[[bytes], None]] = {}
        self._random = random.Random(seed)
        self._order = itertools.count()
        self._flying: list[tuple[float, int, bool, Hashable, bytes]] = []

    def send(self, sender: Hashable, frame: bytes, now: float, *, uplink: bool) -> None:
        """Gateways hear uplinks, and devices hear all else."""
        for listener in self.gateways if uplink else self.devices:
            if listener != sender:
                for delay in self._copies():
                    heapq.heappush(self._flying, (now + delay, next(self._order), uplink, listener, frame))

    @property
    def next_arrival(self) -> float | None:
        return self._flying[0][0] if self._flying else None

    def deliver(self, now: float) -> None:
        """Hand over every frame that has arrived by `now`."""
        while self._flying and self._flying[0][0] <= now:
            _, _, uplink, listener, frame = heapq.heappop(self._flying)
            if hear := (self.gateways if uplink else self.devices).get(listener):
                hear(frame)

    def _copies(self) -> Iterator[float]:
        weather, chance = self.weather, self._random.random
        if chance() < weather.loss:
            return
        for _ in range(2 if chance() < weather.repeats else 1):
            yield chance() * weather.longest_delay if chance() < weather.delays else 0
