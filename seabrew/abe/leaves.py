"""The pair of points that each label gives, in a key and in a ciphertext alike."""

from collections.abc import Sequence
from functools import lru_cache

from seabrew.pairing import Point, Suite


@lru_cache(2048)
def hash_label(suite: Suite, label: bytes) -> Point:
    """The paper's `H`. Labels are public, and a fleet uses the same ones again and again."""
    return suite.hash_to_g1(label)


def raise_labels(
    suite: Suite, labels: Sequence[bytes], exponents: Sequence[int]
) -> tuple[list[Point], list[Point]]:
    """`H(label)^x` and `g2^x`, for each label and its one-time exponent `x`."""
    hashes = [hash_label(suite, label) for label in labels]
    return suite.g1.mul_each(hashes, exponents), suite.g2.mul_generator(exponents)


def encode_pairs(suite: Suite, in_g1: Sequence[Point], in_g2: Sequence[Point]) -> bytes:
    pairs = zip(suite.g1.encode_all(in_g1), suite.g2.encode_all(in_g2), strict=True)
    return b"".join([first + second for first, second in pairs])
