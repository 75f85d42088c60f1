"""What all stored and sent objects share: a three-byte header, and strict reading of what follows."""

from enum import IntEnum

from seabrew.errors import InvalidData

FORMAT_VERSION = 1
HEADER_SIZE = 3
NO_SUITE = 0
"""The suite byte of an object that holds no group element."""


def header(kind: IntEnum, suite_id: int) -> bytes:
    """Format version, suite and kind. Kinds: 0x01 up the scheme, 0x20 up the service, 0x40 up the radio."""
    return bytes((FORMAT_VERSION, suite_id, kind))


class Reader:
    """Takes fields off the front of some bytes. `what` names the object in errors."""

    def __init__(self, data: bytes | memoryview, what: str) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InvalidData(f"The {what} must be bytes, not {type(data).__name__}.")
        self._data = memoryview(data)
        self.what = what
        self.offset = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.offset

    def header(self, kind: IntEnum) -> int:
        """Check the header, and return its suite byte."""
        version, suite_id, found = self.take(HEADER_SIZE)
        if version != FORMAT_VERSION:
            raise InvalidData(
                f"The {self.what} has format version {version}, and this release reads {FORMAT_VERSION}. "
                "It is damaged, or from a later release."
            )
        if found != kind:
            raise InvalidData(f"These bytes are no {self.what}: their kind is {found:#04x}.")
        return suite_id

    def view(self, size: int) -> memoryview:
        """The next `size` bytes, without a copy."""
        if not 0 <= size <= self.remaining:
            raise InvalidData(f"The {self.what} is cut short.")
        self.offset += size
        return self._data[self.offset - size : self.offset]

    def take(self, size: int) -> bytes:
        return bytes(self.view(size))

    def uint(self, size: int) -> int:
        """A big-endian whole number of `size` bytes."""
        return int.from_bytes(self.view(size))

    def text(self, size: int) -> str:
        try:
            return str(self.view(size), "utf-8")
        except UnicodeDecodeError:
            raise InvalidData(f"The {self.what} holds text that is not UTF-8.") from None

    def end(self) -> None:
        if self.remaining:
            raise InvalidData(f"The {self.what} has {self.remaining} bytes too many.")
