"""Ed25519 signatures and HPKE sealing. Public keys travel as their 32 raw bytes."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from seabrew.encoding import Reader
from seabrew.errors import InvalidData

KEY_SIZE = 32
SIGNATURE_SIZE = 64

_HPKE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


@dataclass(frozen=True)
class _PrivateKey:
    secret: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(os.urandom(KEY_SIZE))


class SigningKey(_PrivateKey):
    """A private Ed25519 key."""

    @cached_property
    def private(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(self.secret)

    @cached_property
    def public(self) -> bytes:
        return self.private.public_key().public_bytes_raw()

    def sign(self, message: bytes) -> bytes:
        return self.private.sign(message)

    def signed(self, message: bytes) -> bytes:
        """The message, followed by its signature."""
        return message + self.sign(message)


class SealingKey(_PrivateKey):
    """A private X25519 key: the paper's key distribution key."""

    @cached_property
    def private(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self.secret)

    @cached_property
    def public(self) -> bytes:
        return self.private.public_key().public_bytes_raw()

    def unseal(self, sealed: bytes, purpose: bytes) -> bytes:
        try:
            return _HPKE.decrypt(sealed, self.private, info=purpose)
        except (InvalidTag, ValueError):
            raise InvalidData("A sealed message is damaged, or was sealed to another key.") from None


def seal(public_key: bytes, secret: bytes, purpose: bytes) -> bytes:
    """Encrypt `secret` for the holder of a sealing key, who must name the same purpose. Adds 48 bytes."""
    try:
        return _HPKE.encrypt(secret, X25519PublicKey.from_public_bytes(public_key), info=purpose)
    except (InvalidTag, ValueError):
        raise InvalidData("The sealing key is not a usable X25519 public key.") from None


def verify(public_key: bytes, signature: bytes, message: bytes, what: str) -> None:
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, message)
    except (InvalidSignature, ValueError):
        raise InvalidData(f"The {what} has a wrong signature.") from None


def read_signed(public_key: bytes, data: bytes, what: str) -> Reader:
    """Check what `SigningKey.signed` made, and return a reader over the message."""
    message = data[:-SIGNATURE_SIZE]
    verify(public_key, data[-SIGNATURE_SIZE:], message, what)
    return Reader(message, what)
