"""Labels: the byte strings that are hashed to the curve, one for each leaf and each part of a key.

A name is one label. A number or a date is a label for each of a family of intervals that hold it, and
a comparison is the fewest intervals of that family that cover it, so the two share at most one label.
"""

from datetime import date

from seabrew.policy.limits import MAX_NUMBER

Value = int | date

NAME, NUMBER, DATE = 1, 2, 3
"""A label's first byte, which keeps the three kinds apart whatever a name holds."""
LAST_DAY = date.max.toordinal() - 1
_DAY_BITS = LAST_DAY.bit_length()


def kind_of(value: Value) -> int:
    return DATE if isinstance(value, date) else NUMBER


def as_number(value: Value) -> int:
    """A date counts days from 0001-01-01."""
    return value.toordinal() - 1 if isinstance(value, date) else value


def for_name(name: str) -> bytes:
    return bytes([NAME]) + name.encode()


def for_value(name: str, value: Value) -> list[bytes]:
    """What a key holds: each binary prefix of the value and, for a number, each power of two it reaches."""
    number = as_number(value)
    if isinstance(value, date):
        free_bits, marks = range(_DAY_BITS + 1), []
    else:
        # Prefixes start at the highest bit that is set, which keeps small numbers small.
        free_bits = range(max(number.bit_length(), 1))
        marks = [(1 << bit, MAX_NUMBER) for bit in range(number.bit_length())]
    prefixes = [(number >> bits << bits, number | (1 << bits) - 1) for bits in free_bits]
    return _labels(kind_of(value), name, sorted({*prefixes, *marks}))


def for_comparison(name: str, operator: str, value: Value) -> list[bytes]:
    """A policy's leaves, from the lowest interval up. There are none if no value can satisfy it."""
    number, is_date = as_number(value), isinstance(value, date)
    top = (1 << _DAY_BITS) - 1 if is_date else MAX_NUMBER
    low = {"<": 0, "<=": 0, ">": number + 1}.get(operator, number)
    high = {">": top, ">=": top, "<": number - 1}.get(operator, number)
    if is_date and low > LAST_DAY:
        return []
    intervals = []
    while low <= high:
        size = low & -low or (top + 1 if is_date else 1)
        if size == low and high == top and not is_date:
            size = top + 1 - low
        while low + size - 1 > high:
            size //= 2
        intervals.append((low, low + size - 1))
        low += size
    return _labels(kind_of(value), name, intervals)


def _labels(kind: int, name: str, intervals: list[tuple[int, int]]) -> list[bytes]:
    start, raw = bytes([kind]), name.encode()
    return [start + low.to_bytes(4) + high.to_bytes(4) + raw for low, high in intervals]
