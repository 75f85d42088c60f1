"""The paper's own curve on Charm: supersingular, over 512 bits, with about 80 bits of security.

The pairing is symmetric, so G1 and G2 are one group. PBC's arithmetic doesn't take constant time.
"""

import base64
import hashlib
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any

from charm.toolbox.pairingcurves import params
from charm.toolbox.pairinggroup import G1, GT, ZR, PairingGroup, pair

from seabrew.errors import InvalidData, SeabrewError
from seabrew.pairing.interface import Group, Gt, Pair, Point, Suite

HASH_TAG = b"SEA-BREW-V01-CS02-with-SS512"

_PRIME = int(dict(line.split() for line in params["SS512"].splitlines())["q"])
_FIELD_SIZE = 64
_KNOWN_ANSWER = "c11cfec05b11563d237e52c9622903e45881267935780f6f81103ada79385a9b"


def hash_input(message: bytes) -> str:
    """What Charm is given to hash. It stops at the first zero byte, so it never sees a label itself."""
    return hashlib.sha256(HASH_TAG + message).hexdigest().upper()


def _export(charm: Any, element: Any) -> bytes:
    return base64.b64decode(charm.serialize(element).partition(b":")[2])


def _import(charm: Any, kind: int, raw: bytes) -> Any:
    """None unless this is the one encoding of an element of the subgroup. Charm checks neither."""
    element = charm.deserialize(b"%d:%s" % (kind, base64.b64encode(raw)))
    return element if charm.ismember(element) and _export(charm, element) == raw else None


class _Group(Group):
    size = _FIELD_SIZE + 1

    def __init__(self, charm: Any) -> None:
        self._charm = charm
        self.generator = charm.hash("SEA-BREW-V01 generator", G1)

    def decode(self, raw: bytes) -> Point:
        x = int.from_bytes(raw[:_FIELD_SIZE])
        # PBC takes the root of x^3 + x without asking whether it has one.
        on_curve = len(raw) == self.size and pow(x**3 + x, _PRIME // 2, _PRIME) == 1
        point = _import(self._charm, G1, raw) if on_curve else None
        if point is None:
            raise InvalidData("The data holds bytes that are no valid point of the curve.")
        return Point(point)

    def encode(self, point: Point) -> bytes:
        return _export(self._charm, point)

    def add(self, left: Any, right: Any) -> Point:
        return Point(left * right)

    def neg(self, point: Any) -> Point:
        return Point(~point)

    def mul(self, point: Any, scalar: int) -> Point:
        return Point(point ** self._charm.init(ZR, scalar))


class CharmSs512(Suite):
    name = "charm-ss512"
    id = 2
    label = "SS512 on Charm (80-bit, research strength)"
    gt_size = 2 * _FIELD_SIZE
    parallel = False

    def __init__(self) -> None:
        self.charm = PairingGroup("SS512")
        self.order = int(self.charm.order())
        self.g1 = self.g2 = _Group(self.charm)
        self._one = self.charm.init(GT, 1)
        if self._self_test() != _KNOWN_ANSWER:
            raise SeabrewError("Charm failed its self-test. It needs charm-crypto-framework 0.62 on PBC 1.0.")

    def _self_test(self) -> str:
        """Charm documents neither its hash nor its encodings, and stored objects depend on both."""
        p = self.g1.mul(self.hash_to_g1(b"self-test"), self.order // 7)
        results = self.g1.encode(p) + self.gt_encode(self.pair([(p, self.g2.generator)]))
        return hashlib.sha256(results).hexdigest()

    def hash_to_g1(self, message: bytes) -> Point:
        return Point(self.charm.hash(hash_input(message), G1))

    def start_pairing(self, pairs: Sequence[Pair]) -> Gt:
        return self.finish_pairing([pair(p, q) for p, q in pairs])

    def finish_pairing(self, parts: Sequence[Any]) -> Gt:
        return Gt(reduce(mul, parts))

    def gt_pow(self, base: Any, scalar: int) -> Gt:
        return Gt(base ** self.charm.init(ZR, scalar))

    def gt_is_one(self, value: Gt) -> bool:
        return bool(value == self._one)

    def gt_encode(self, value: Gt) -> bytes:
        return _export(self.charm, value)

    def gt_decode(self, raw: bytes) -> Gt:
        value = _import(self.charm, GT, raw) if len(raw) == self.gt_size else None
        if value is None or self.gt_is_one(value):
            raise InvalidData("The data holds bytes that are no valid element of GT.")
        return Gt(value)
