"""A network's broadcast public key, which serves every slot."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from seabrew.abe.layout import Kind, begin
from seabrew.broadcast.audience import check_slots
from seabrew.encoding import HEADER_SIZE, header
from seabrew.pairing import Point, Suite
from seabrew.pairing.threads import in_runs

FINGERPRINT_SIZE = 8
_START = HEADER_SIZE + 2


@dataclass(frozen=True, slots=True)
class Powers:
    """Running sums of the powers `g2^(a^k)`, for `k` from 0 to `2n` without `n + 1`.

    They tell what the powers themselves do, and give any run of slots from two points. A point is
    decoded, and checked, only when it is used.
    """

    suite: Suite
    slots: int
    """The scheme's `n`."""
    _encoded: bytes = field(repr=False)

    @classmethod
    def compute(cls, suite: Suite, slots: int, a: int) -> Self:
        sums, power, total = [], 1, 0
        for k in range(2 * slots + 1):
            # Whoever had this one power could open every broadcast.
            if k != slots + 1:
                total = (total + power) % suite.order
            sums.append(total)
            power = power * a % suite.order

        def encode(scalars: Sequence[int]) -> bytes:
            g2 = suite.g2
            return b"".join(g2.encode_all([g2.mul(g2.generator, scalar) for scalar in scalars]))

        start = header(Kind.BROADCAST_POWERS, suite.id) + slots.to_bytes(2)
        return cls(suite, slots, b"".join([start, *in_runs(suite, encode, sums)]))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader, suite = begin(data, Kind.BROADCAST_POWERS, "broadcast public key")
        slots = check_slots(reader.uint(2))
        reader.view((2 * slots + 1) * suite.g2_size)
        reader.end()
        return cls(suite, slots, bytes(data))

    def to_bytes(self) -> bytes:
        return self._encoded

    @property
    def fingerprint(self) -> bytes:
        """Tells one network's powers from another's. It guards against a mix-up, not against forgery."""
        return hashlib.sha256(self._encoded[: _START + 2 * self.suite.g2_size]).digest()[:FINGERPRINT_SIZE]

    def total(self, first: int, last: int) -> Point:
        """The sum of the powers from `first` to `last`, which count from 1."""
        g2 = self.suite.g2
        return g2.add(self._sum_to(last), g2.neg(self._sum_to(first - 1)))

    def _sum_to(self, k: int) -> Point:
        size = self.suite.g2_size
        return self.suite.g2.decode(self._encoded[_START + k * size : _START + (k + 1) * size])
