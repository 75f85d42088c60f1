"""The attributes of one key: names, and at most one number or date for each numeric name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from seabrew.errors import InvalidData, PolicyError
from seabrew.policy import binary, labels
from seabrew.policy.grammar import parse_attribute
from seabrew.policy.labels import Value
from seabrew.policy.limits import MAX_LEAVES, MAX_TEXT, check_size
from seabrew.policy.terms import refuse
from seabrew.policy.tree import Comparison, Name

# Up to a comma or a line's end that is outside quotes. An open quote takes the rest, and is refused later.
_ITEM = re.compile(r'(?:[^,\r\n"]+|"(?:\\.|[^"\\])*"|".*)+', re.DOTALL)
_THOUSANDS = re.compile(r",[0-9]+\s*(,|$)")


@dataclass(frozen=True, slots=True)
class _Item:
    text: str
    term: Name | Comparison
    labels: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Attributes:
    """Two lists are equal when they hold the same attributes, however those were written or ordered."""

    items: tuple[str, ...]
    """Each attribute's canonical text, sorted."""
    names: frozenset[str] = field(repr=False, compare=False)
    """The attributes that have no value."""
    values: Mapping[str, Value] = field(repr=False, compare=False)
    labels: tuple[bytes, ...] = field(repr=False, compare=False)
    """What each part of a key hashes to the curve, sorted."""

    @staticmethod
    def parse(source: "Attributes | str | Iterable[str]") -> "Attributes":
        """Read text such as `a, b, n = 3`, or several such texts."""
        if isinstance(source, Attributes):
            return source
        if isinstance(source, str):
            return _collect([source])
        if not isinstance(source, Iterable) or isinstance(source, Mapping):
            raise PolicyError(f"Attributes must be text or a list of texts, not {type(source).__name__}.")
        return _collect(source)

    @staticmethod
    def from_bytes(data: bytes) -> "Attributes":
        try:
            attributes = _collect(term.text for term in binary.decode_terms(data))
        except PolicyError as error:
            raise InvalidData(f"The key's list of attributes is not valid. {error}") from None
        if attributes.to_bytes() != data:
            raise InvalidData("The key's list of attributes is out of order, or repeats one.")
        return attributes

    def to_bytes(self) -> bytes:
        valued = (Comparison(name, "=", value) for name, value in self.values.items())
        terms: list[Name | Comparison] = [*map(Name, self.names), *valued]
        return b"".join(sorted(map(binary.encode, terms)))

    @property
    def text(self) -> str:
        """The canonical text, which parses to the same attributes."""
        return ", ".join(self.items)

    def includes(self, other: "Attributes | str | Iterable[str]") -> bool:
        """Whether all of the other's attributes are here too, each number and date unchanged."""
        return set(self.items).issuperset(Attributes.parse(other).items)

    def __iter__(self) -> Iterator[str]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __str__(self) -> str:
        return self.text


def _collect(texts: Iterable[str]) -> Attributes:
    found: dict[str, _Item] = {}
    names: set[str] = set()
    values: dict[str, Value] = {}
    held: list[bytes] = []
    for position, item in _items(texts):
        if item.text in found:
            continue
        found[item.text] = item
        if isinstance(item.term, Name):
            names.add(item.term.name)
        elif (other := values.setdefault(item.term.name, item.term.value)) != item.term.value:
            raise refuse(f"A key holds one value for each name, so not {other} and {item.text}.", position)
        held += item.labels
        if len(held) > MAX_LEAVES:
            reason = f"A key holds at most {MAX_LEAVES:,} attributes once numbers and dates are expanded."
            raise refuse(reason, position)
    items = tuple(sorted(found))
    check_size(", ".join(items), "list of attributes, written out in full,")
    return Attributes(items, frozenset(names), values, tuple(sorted(held)))


def _items(texts: Iterable[str]) -> Iterator[tuple[int, _Item]]:
    for text in texts:
        if not isinstance(text, str):
            raise PolicyError(f"An attribute must be text, not {type(text).__name__}.")
        check_size(text, "list of attributes")
        for match in _ITEM.finditer(text, text.startswith("\ufeff")):
            if typed := match[0].strip():
                position = match.end() - len(match[0].lstrip())
                try:
                    item = _read(typed) if len(typed) < MAX_TEXT // 64 else _read.__wrapped__(typed)
                except PolicyError as error:
                    raise refuse(str(error).partition(": ")[2], position + (error.position or 0)) from None
                if isinstance(item.term, Comparison) and _THOUSANDS.match(text, match.end()):
                    raise refuse("A number is whole, and written without commas.", match.end())
                yield position, item


@lru_cache(8192)
def _read(text: str) -> _Item:
    """Remembered, because the devices of a fleet share most of their attributes."""
    term = parse_attribute(text)
    if isinstance(term, Name):
        return _Item(term.text, term, term.labels)
    if term.operator != "=":
        raise refuse(f"A key holds a value, given with '='. Only a policy can use '{term.operator}'.", 0)
    return _Item(term.text, term, tuple(labels.for_value(term.name, term.value)))
