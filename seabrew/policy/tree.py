"""A policy as a tree of gates, names and comparisons. A node that exists is within the limits."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Protocol

from seabrew.errors import PolicyError
from seabrew.policy import labels, names
from seabrew.policy.labels import Value
from seabrew.policy.limits import MAX_DEPTH, MAX_LEAVES

OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TOO_DEEP = f"The policy is nested more than {MAX_DEPTH} brackets deep. Flatten it."


class Held(Protocol):
    """What a node asks of `Attributes`."""

    @property
    def names(self) -> frozenset[str]: ...

    @property
    def values(self) -> Mapping[str, Value]: ...


@dataclass(frozen=True, slots=True)
class Name:
    """Holds when the key has this attribute."""

    name: str

    @property
    def text(self) -> str:
        return names.write(self.name)

    @property
    def labels(self) -> tuple[bytes, ...]:
        return (labels.for_name(self.name),)

    @property
    def leaf_count(self) -> int:
        return 1

    def satisfied_by(self, attributes: Held) -> bool:
        return self.name in attributes.names


@dataclass(frozen=True, slots=True)
class Comparison:
    """Holds when the key has a value of this name and kind, and it compares as `operator` says."""

    name: str
    operator: str
    value: Value
    labels: tuple[bytes, ...] = field(init=False, repr=False, compare=False)
    """Its leaves, of which any one is enough."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", tuple(labels.for_comparison(self.name, self.operator, self.value)))
        if not self.labels:
            raise PolicyError(f"No value can satisfy {self.text}.")

    @property
    def text(self) -> str:
        return f"{names.write(self.name)} {self.operator} {self.value}"

    @property
    def leaf_count(self) -> int:
        return len(self.labels)

    def satisfied_by(self, attributes: Held) -> bool:
        held = attributes.values.get(self.name)
        if held is None or isinstance(held, date) != isinstance(self.value, date):
            return False
        return bool(OPERATORS[self.operator](held, self.value))


@dataclass(frozen=True, slots=True)
class Gate:
    """Holds when at least `threshold` of its two or more children do."""

    threshold: int
    children: tuple["Node", ...]
    leaf_count: int = field(init=False, repr=False, compare=False)
    depth: int = field(init=False, repr=False, compare=False)
    """How deep the brackets of its text go."""

    def __post_init__(self) -> None:
        count = len(self.children)
        if not 1 <= self.threshold <= count:
            raise PolicyError(f"The number before 'of' must be from 1 to {count}, the length of its list.")
        inner = (child.depth + self._brackets(child) for child in self.children if isinstance(child, Gate))
        object.__setattr__(self, "depth", max(inner, default=0) + (self.kind == "of"))
        object.__setattr__(self, "leaf_count", sum(child.leaf_count for child in self.children))
        if self.depth > MAX_DEPTH:
            raise PolicyError(TOO_DEEP)
        if self.leaf_count > MAX_LEAVES:
            raise PolicyError(
                f"The policy has more than {MAX_LEAVES:,} leaves once its comparisons are expanded. "
                "Shorten it."
            )

    @property
    def kind(self) -> str:
        """The word that it is written with: `and`, `or` or `of`."""
        if self.threshold == len(self.children):
            return "and"
        return "or" if self.threshold == 1 else "of"

    @property
    def text(self) -> str:
        parts = [f"({child.text})" if self._brackets(child) else child.text for child in self.children]
        if self.kind == "of":
            return f"{self.threshold} of ({', '.join(parts)})"
        return f" {self.kind} ".join(parts)

    def satisfied_by(self, attributes: Held) -> bool:
        needed = self.threshold
        spare = len(self.children) - needed
        for child in self.children:
            if child.satisfied_by(attributes):
                needed -= 1
            else:
                spare -= 1
            if needed == 0 or spare < 0:
                break
        return needed == 0

    def _brackets(self, child: "Node") -> bool:
        return isinstance(child, Gate) and "of" not in (self.kind, child.kind)


Node = Gate | Name | Comparison
