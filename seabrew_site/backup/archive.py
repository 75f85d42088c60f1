"""The file: a header, and then one encrypted stream of CBOR maps. It needs no Django."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from typing import IO, Any

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

from seabrew.errors import InvalidData
from seabrew.wire import cbor

MAGIC = b"SEA-BREW backup\n"
FORMAT = 1
_SALT_SIZE = 16
_HEADER_SIZE = len(MAGIC) + 1 + _SALT_SIZE
_COMMITMENT_SIZE = 56
"""Cobblestone starts with this many bytes, which only the right key matches."""
_LENGTH_SIZE = 4
_READ = 1 << 20

Item = dict[str, Any]


def write(file: IO[bytes], passphrase: str, items: Iterable[Item]) -> None:
    header = MAGIC + bytes([FORMAT]) + os.urandom(_SALT_SIZE)
    cipher = Cobblestone256Encryptor(_key(passphrase, header), header)
    file.write(header)
    for item in items:
        raw = cbor.dump(item)
        file.write(cipher.update(len(raw).to_bytes(_LENGTH_SIZE)))
        file.write(cipher.update(raw))
    file.write(cipher.finalize())


class Archive:
    """An open backup, which can be read any number of times, one after the other."""

    def __init__(self, file: IO[bytes], passphrase: str) -> None:
        self._file = file
        self._header = file.read(_HEADER_SIZE)
        if not self._header.startswith(MAGIC):
            raise InvalidData(
                "This is not a SEA-BREW backup. If it was compressed or encoded, undo that first."
            )
        if len(self._header) < _HEADER_SIZE:
            raise InvalidData("The backup is cut short.")
        if (found := self._header[len(MAGIC)]) != FORMAT:
            raise InvalidData(
                f"The backup has format {found}, and this release reads {FORMAT}. "
                "It is damaged, or from a later release."
            )
        self._key = _key(passphrase, self._header)

    def verify(self) -> Item:
        """Read all of it, and return the first item."""
        items = self.items()
        first = next(items, None)
        for _ in items:
            pass
        if first is None:
            raise InvalidData("The backup is empty.")
        return first

    def items(self) -> Iterator[Item]:
        """Each is authentic, but only reaching the end shows that none is missing."""
        waiting = bytearray()
        for piece in self._plaintext():
            waiting += piece
            while len(waiting) >= (end := _LENGTH_SIZE + int.from_bytes(waiting[:_LENGTH_SIZE])):
                yield cbor.load(bytes(waiting[_LENGTH_SIZE:end]), "backup")
                del waiting[:end]
        if waiting:
            raise InvalidData("The backup ends inside an item.")

    def _plaintext(self) -> Iterator[bytes]:
        self._file.seek(_HEADER_SIZE)
        cipher = Cobblestone256Decryptor(self._key, self._header)
        cause = "The passphrase is wrong, or the start of the backup is damaged."
        try:
            yield cipher.update(self._file.read(_COMMITMENT_SIZE))
            cause = "The backup is damaged or cut short."
            while piece := self._file.read(_READ):
                yield cipher.update(piece)
            yield cipher.finalize()
        except InvalidTag:
            raise InvalidData(cause) from None


def _key(passphrase: str, header: bytes) -> bytes:
    # The second choice of RFC 9106. Keyboards and systems differ in how they compose accents.
    argon = Argon2id(salt=header[-_SALT_SIZE:], length=32, iterations=3, lanes=4, memory_cost=64 << 10)
    return argon.derive(unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape"))
