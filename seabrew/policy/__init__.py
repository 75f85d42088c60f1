"""The policy language, and the attributes that keys hold. docs/policies.md describes both."""

from seabrew.policy.attributes import Attributes
from seabrew.policy.limits import MAX_DEPTH, MAX_LEAVES, MAX_NUMBER, MAX_TEXT
from seabrew.policy.policy import Policy
from seabrew.policy.tree import Comparison, Gate, Name, Node

__all__ = [
    "MAX_DEPTH",
    "MAX_LEAVES",
    "MAX_NUMBER",
    "MAX_TEXT",
    "Attributes",
    "Comparison",
    "Gate",
    "Name",
    "Node",
    "Policy",
]
