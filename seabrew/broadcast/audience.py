"""Who a broadcast is for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from seabrew.encoding import Reader
from seabrew.errors import InvalidData

DEFAULT_SLOTS = 256
MAX_SLOTS = 4096


def check_slots(slots: int) -> int:
    if not 1 <= slots <= MAX_SLOTS:
        raise InvalidData(f"A network has from 1 to {MAX_SLOTS:,} slots, not {slots:,}.")
    return slots


@dataclass(frozen=True, slots=True)
class Audience:
    """The slots up to a high-water mark, less the revoked. As bits, so that 4,096 cost what 50 do."""

    high_water: int = 0
    revoked_bits: int = field(default=0, repr=False)
    """Bit `slot - 1` is set for each revoked slot."""

    def __post_init__(self) -> None:
        if not 0 <= self.high_water <= MAX_SLOTS or self.revoked_bits >> self.high_water:
            raise InvalidData("The high-water mark is out of range, or below a revoked slot.")

    @property
    def member_bits(self) -> int:
        return (1 << self.high_water) - 1 ^ self.revoked_bits

    @property
    def revoked(self) -> frozenset[int]:
        return frozenset(slot for first, last in runs(self.revoked_bits) for slot in range(first, last + 1))

    def __contains__(self, slot: int) -> bool:
        return 1 <= slot <= self.high_water and not self.revoked_bits >> (slot - 1) & 1

    def without(self, slots: Iterable[int]) -> Self:
        bits = self.revoked_bits
        for slot in slots:
            if not 1 <= slot <= self.high_water:
                raise InvalidData(f"Slot {slot} has not been handed out.")
            bits |= 1 << (slot - 1)
        return type(self)(self.high_water, bits)

    @classmethod
    def read(cls, reader: Reader, slots: int) -> Self:
        high_water = reader.uint(2)
        if high_water > slots:
            raise InvalidData(f"The {reader.what} has handed out more slots than there are.")
        return cls(high_water, int.from_bytes(reader.view((high_water + 7) // 8), "little"))

    def fields(self) -> bytes:
        return self.high_water.to_bytes(2) + self.revoked_bits.to_bytes((self.high_water + 7) // 8, "little")


def runs(bits: int) -> Iterator[tuple[int, int]]:
    """The first and the last slot of each run of set bits."""
    while bits:
        lowest = bits & -bits
        # Adding its lowest bit clears a run, and carries into the bit after it.
        carried = bits + lowest
        yield lowest.bit_length(), (carried & -carried).bit_length() - 1
        bits &= carried
