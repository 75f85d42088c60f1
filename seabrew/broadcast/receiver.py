"""A consumer's side of broadcast encryption."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from seabrew.abe.layout import Kind, begin
from seabrew.broadcast.audience import MAX_SLOTS, Audience, runs
from seabrew.broadcast.masking import mask
from seabrew.broadcast.powers import FINGERPRINT_SIZE, Powers
from seabrew.encoding import Reader, header
from seabrew.errors import AccessDenied, InvalidData
from seabrew.pairing import Point, Suite


@dataclass(frozen=True, slots=True)
class Receiver:
    """Secret, and small: the powers are kept apart, and are needed only when the audience changes."""

    suite: Suite
    slot: int
    audience: Audience
    fingerprint: bytes = field(repr=False)
    """Of the powers that it belongs to."""
    own_power: Point = field(repr=False, compare=False)
    """`g2^(a^i)`, for its slot `i`."""
    aggregate: Point = field(repr=False, compare=False)
    """Its private key, plus the power `n + 1 - j + i` for each other slot `j` of the audience."""

    @classmethod
    def join(
        cls, powers: Powers, slot: int, private_key: bytes, high_water: int, revoked: Iterable[int] = ()
    ) -> Self:
        if not 1 <= slot <= powers.slots:
            raise InvalidData(f"A network of {powers.slots:,} slots has no slot {slot}.")
        points = powers.total(slot, slot), powers.suite.g2.decode(private_key)
        alone = cls(powers.suite, slot, Audience(), powers.fingerprint, *points)
        return alone.resume(powers, high_water, revoked)

    @property
    def high_water(self) -> int:
        return self.audience.high_water

    @property
    def revoked(self) -> frozenset[int]:
        return self.audience.revoked

    def advance(self, powers: Powers, high_water: int, newly_revoked: Iterable[int] = ()) -> Self:
        """Follow what one broadcast says has changed since the one before."""
        if high_water < self.high_water:
            raise InvalidData(f"The high-water mark can't fall from {self.high_water} to {high_water}.")
        return self._for(powers, replace(self.audience, high_water=high_water).without(newly_revoked))

    def resume(self, powers: Powers, high_water: int, revoked: Iterable[int]) -> Self:
        """Take the network's whole state, after any number of missed broadcasts."""
        return self._for(powers, Audience(high_water).without(revoked))

    def open(self, sealed: bytes, context: bytes = b"") -> bytes:
        """The secret. With another audience or context than the sender's it is noise, so check it."""
        if self.slot not in self.audience:
            raise AccessDenied(f"The broadcast is not for slot {self.slot}.")
        g1, reader = self.suite.g1, Reader(sealed, "broadcast")
        c0, c1 = reader.take(g1.size), reader.take(g1.size)
        key = self.suite.pair([(g1.decode(c1), self.own_power), (g1.neg(g1.decode(c0)), self.aggregate)])
        return mask(self.suite, key, c0 + c1, context, reader.take(reader.remaining))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader, suite = begin(data, Kind.BROADCAST_RECEIVER, "broadcast receiver's state")
        slot, fingerprint = reader.uint(2), reader.take(FINGERPRINT_SIZE)
        if not 1 <= slot <= MAX_SLOTS:
            raise InvalidData(f"No network has a slot {slot}.")
        own_power, aggregate = (suite.g2.decode(reader.take(suite.g2_size)) for _ in range(2))
        audience = Audience.read(reader, MAX_SLOTS)
        reader.end()
        return cls(suite, slot, audience, fingerprint, own_power, aggregate)

    def to_bytes(self) -> bytes:
        start = header(Kind.BROADCAST_RECEIVER, self.suite.id) + self.slot.to_bytes(2) + self.fingerprint
        points = self.suite.g2.encode_all([self.own_power, self.aggregate])
        return start + b"".join(points) + self.audience.fields()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Receiver) and self.to_bytes() == other.to_bytes()

    def _for(self, powers: Powers, audience: Audience) -> Self:
        if powers.fingerprint != self.fingerprint:
            raise InvalidData("The broadcast public key is of another network than the receiver's.")
        if max(audience.high_water, self.high_water, self.slot) > powers.slots:
            raise InvalidData(f"The network has only {powers.slots:,} slots.")
        g2, shift = self.suite.g2, powers.slots + 1 + self.slot
        before, after = self.audience.member_bits, audience.member_bits
        aggregate = self.aggregate
        # Its own slot would stand for the power that the sums leave out, so it needs no special case.
        for first, last in runs(after & ~before):
            aggregate = g2.add(aggregate, powers.total(shift - last, shift - first))
        for first, last in runs(before & ~after):
            aggregate = g2.add(aggregate, g2.neg(powers.total(shift - last, shift - first)))
        return replace(self, audience=audience, aggregate=aggregate)
