"""The Fujisaki-Okamoto transform: one seed fixes all that is random in a ciphertext.

Neither `h` nor the version goes in, so the check still holds after any number of re-encryptions.
"""

import hashlib
from dataclasses import dataclass

from seabrew.abe import sharing
from seabrew.abe.leaves import encode_pairs, raise_labels
from seabrew.pairing import Gt, Suite
from seabrew.policy import Policy

_KEY_SIZE = 32


@dataclass(frozen=True, slots=True, repr=False)
class Derived:
    payload_key: bytes
    s: int
    shares: list[int]


def derive(suite: Suite, authority: bytes, policy: Policy, context: bytes, seed: bytes) -> Derived:
    encoded = policy.to_bytes()
    source = b"SEA-BREW-V01 derive" + bytes([suite.id]) + authority + seed
    source += len(encoded).to_bytes(2) + encoded + context
    count = 1 + sharing.random_count(policy.root)
    stream = hashlib.shake_256(source).digest(_KEY_SIZE + count * suite.draw_size)
    scalars = iter(suite.scalars_from(stream[_KEY_SIZE:]))
    s = next(scalars)
    return Derived(stream[:_KEY_SIZE], s, sharing.share(policy.root, s, scalars, suite.order))


def encode_leaves(suite: Suite, policy: Policy, derived: Derived) -> bytes:
    return encode_pairs(suite, *raise_labels(suite, policy.labels, derived.shares))


def mask(suite: Suite, blinding: Gt, seed: bytes) -> bytes:
    """Mask the seed with a hash of `l^s`, or unmask it."""
    pad = hashlib.sha256(b"SEA-BREW-V01 mask" + suite.gt_encode(blinding)).digest()
    return bytes(a ^ b for a, b in zip(seed, pad, strict=True))
