"""The form that a policy takes inside a ciphertext: compact, and read without a parser."""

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


def decode(data: bytes) -> Node:
    """Refuses whatever `encode` can't have written."""
    decoder = _Decoder(data)
    node = decoder.node(0)
    decoder.reader.end()
    return node


class _Decoder:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.reader = Reader(data, "ciphertext's policy")
        self.leaves = 0

    def node(self, gates: int) -> Node:
        tag = self.data[self.reader.offset] if self.reader.remaining else 0
        if tag == _GATE:
            return self._gate(gates + 1)
        term = self._comparison() if tag in (labels.NUMBER, labels.DATE) else Name(self._name())
        self.leaves += term.leaf_count
        if self.leaves > MAX_LEAVES:
            raise PolicyError(f"It has more than {MAX_LEAVES:,} leaves.")
        return term

    def _gate(self, gates: int) -> Gate:
        _, threshold, count = self.reader.uint(1), self.reader.uint(2), self.reader.uint(2)
        if count < 2 or gates > _MAX_GATES:
            raise InvalidData("The ciphertext's policy has a gate that is too small or too deep.")
        return Gate(threshold, tuple(self.node(gates) for _ in range(count)))

    def _comparison(self) -> Comparison:
        kind, operator, number = self.reader.uint(1), self.reader.uint(1), self.reader.uint(4)
        if operator >= len(_OPERATORS) or (kind == labels.DATE and number > labels.LAST_DAY):
            raise InvalidData("The ciphertext's policy has an unknown operator or date.")
        value = date.fromordinal(number + 1) if kind == labels.DATE else number
        return Comparison(self._name(), _OPERATORS[operator], value)

    def _name(self) -> str:
        name = self.reader.text(self.data.find(0, self.reader.offset) - self.reader.offset)
        self.reader.view(1)
        if not names.is_normal(name):
            raise InvalidData("The ciphertext's policy has a name that is not in normal form.")
        return name
