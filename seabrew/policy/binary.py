"""The form that policies and attributes take inside ciphertexts and keys: compact, and needing no parser."""

from collections.abc import Iterator
from datetime import date

from seabrew.encoding import Reader
from seabrew.errors import InvalidData, PolicyError
from seabrew.policy import labels, names
from seabrew.policy.limits import MAX_DEPTH, MAX_LEAVES
from seabrew.policy.tree import Comparison, Gate, Name, Node

_GATE = 1
_OPERATORS = ("=", "<", "<=", ">", ">=")
# A list's bracket can hold an `and` or an `or` without another, so each bracket is at most two gates.
_MAX_GATES = 2 * MAX_DEPTH + 1


def encode(node: Node) -> bytes:
    if isinstance(node, Gate):
        start = bytes([_GATE]) + node.threshold.to_bytes(2) + len(node.children).to_bytes(2)
        return start + b"".join([encode(child) for child in node.children])
    # A name holds no control character: its first byte is no tag, and a zero can end it.
    name = node.name.encode() + b"\0"
    if isinstance(node, Name):
        return name
    start = bytes([labels.kind_of(node.value), _OPERATORS.index(node.operator)])
    return start + labels.as_number(node.value).to_bytes(4) + name


def decode_policy(data: bytes) -> Node:
    """Refuses whatever `encode` can't have written."""
    decoder = _Decoder(data, "ciphertext's policy")
    node = decoder.node(0)
    decoder.reader.end()
    return node


def decode_terms(data: bytes) -> Iterator[Name | Comparison]:
    decoder = _Decoder(data, "key's list of attributes")
    while decoder.reader.remaining:
        yield decoder.term()


class _Decoder:
    def __init__(self, data: bytes, what: str) -> None:
        self.data = data
        self.reader = Reader(data, what)
        self.leaves = 0

    def node(self, gates: int) -> Node:
        return self._gate(gates + 1) if self._tag() == _GATE else self.term()

    def term(self) -> Name | Comparison:
        term = self._comparison() if self._tag() in (labels.NUMBER, labels.DATE) else Name(self._name())
        self.leaves += term.leaf_count
        if self.leaves > MAX_LEAVES:
            raise PolicyError(f"It has more than {MAX_LEAVES:,} leaves.")
        return term

    def _tag(self) -> int | None:
        return self.data[self.reader.offset] if self.reader.remaining else None

    def _gate(self, gates: int) -> Gate:
        _, threshold, count = self.reader.uint(1), self.reader.uint(2), self.reader.uint(2)
        if count < 2 or gates > _MAX_GATES:
            raise InvalidData(f"The {self.reader.what} has a gate that is too small or too deep.")
        return Gate(threshold, tuple(self.node(gates) for _ in range(count)))

    def _comparison(self) -> Comparison:
        kind, operator, number = self.reader.uint(1), self.reader.uint(1), self.reader.uint(4)
        if operator >= len(_OPERATORS) or (kind == labels.DATE and number > labels.LAST_DAY):
            raise InvalidData(f"The {self.reader.what} has an unknown operator or date.")
        value = date.fromordinal(number + 1) if kind == labels.DATE else number
        return Comparison(self._name(), _OPERATORS[operator], value)

    def _name(self) -> str:
        name = self.reader.text(self.data.find(0, self.reader.offset) - self.reader.offset)
        self.reader.view(1)
        if not names.is_normal(name):
            raise InvalidData(f"The {self.reader.what} has a name that is not in normal form.")
        return name
