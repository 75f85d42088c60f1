"""The signed envelope around everything that one role says to another."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from seabrew.encoding import NO_SUITE, Reader, header
from seabrew.errors import InvalidData, Unauthenticated
from seabrew.wire import cbor
from seabrew.wire.fields import read_text, sized
from seabrew.wire.keys import KEY_SIZE, SIGNATURE_SIZE, SigningKey, read_signed
from seabrew.wire.kinds import Kind

_WHAT = "message between roles"


class Purpose(StrEnum):
    MESSAGES = "messages"
    """Orders and reports, in sequence. Signed with the key that only workers open."""
    QUESTION = "question"
    """A request for a report, which changes nothing. Signed with the service key."""
    REPLY = "reply"
    """The reply to either. Signed with the service key."""


@dataclass(frozen=True)
class Address:
    purpose: str
    sender: str
    receiver: str
    receiver_key: bytes
    """The receiver's signing key, so that no other installation accepts the envelope."""


def close(address: Address, content: dict[str, Any], key: SigningKey) -> bytes:
    start = header(Kind.ROLE_MESSAGE, NO_SUITE) + sized(address.purpose) + sized(address.sender)
    return key.signed(start + sized(address.receiver) + address.receiver_key + cbor.dump(content))


def _read_address(reader: Reader) -> Address:
    reader.header(Kind.ROLE_MESSAGE)
    return Address(read_text(reader), read_text(reader), read_text(reader), reader.take(KEY_SIZE))


def address_of(envelope: bytes) -> Address:
    """Unverified: it only says whose key to verify with."""
    return _read_address(Reader(memoryview(envelope)[:-SIGNATURE_SIZE], _WHAT))


def open_from(expected: Address, sender_key: bytes, envelope: bytes) -> dict[str, Any]:
    try:
        reader = read_signed(sender_key, envelope, _WHAT)
    except InvalidData:
        raise Unauthenticated(f"The message is not signed by the paired {expected.sender}.") from None
    if _read_address(reader) != expected:
        raise Unauthenticated("The message is addressed to another installation.")
    return cbor.load(reader.take(reader.remaining), _WHAT)
