"""What sender and receiver both do with the session key."""

import hashlib

from seabrew.pairing import DEFAULT_SUITE, Gt, Suite, get_suite


def header_size(suite: Suite | str = DEFAULT_SUITE) -> int:
    """The bytes that a broadcast adds to its secret."""
    return 2 * get_suite(suite).g1_size


def mask(suite: Suite, session_key: Gt, points: bytes, context: bytes, secret: bytes) -> bytes:
    """Mask the secret, or unmask it."""
    source = b"SEA-BREW-V01 broadcast" + suite.gt_encode(session_key) + points + context
    return bytes(a ^ b for a, b in zip(secret, hashlib.shake_256(source).digest(len(secret)), strict=True))
