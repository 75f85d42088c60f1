"""The authority's word on a network, and what the bridge gives a device that joins it."""

from dataclasses import dataclass

from seabrew.encoding import NO_SUITE, Reader, header
from seabrew.radio.frames import Kind
from seabrew.radio.regions import Plan
from seabrew.wire.fields import read_text, sized
from seabrew.wire.keys import KEY_SIZE, SigningKey, read_signed

UID_SIZE = 16


@dataclass(frozen=True)
class Charter:
    """Names the key that signs a network's broadcasts. `slots` is the size of each generation."""

    uid: bytes
    plan: Plan
    slots: int
    bridge_key: bytes

    def sign(self, authority: SigningKey) -> bytes:
        fields = self.uid + sized(self.plan.region.name) + bytes([self.plan.data_rate])
        fields += self.slots.to_bytes(2) + self.bridge_key
        return authority.signed(header(Kind.CHARTER, NO_SUITE) + fields)

    @classmethod
    def read(cls, authority_key: bytes, data: bytes) -> "Charter":
        reader = read_signed(authority_key, data, "network's charter")
        reader.header(Kind.CHARTER)
        uid, plan = reader.take(UID_SIZE), Plan.named(read_text(reader), reader.uint(1))
        charter = cls(uid, plan, reader.uint(2), reader.take(KEY_SIZE))
        reader.end()
        return charter
