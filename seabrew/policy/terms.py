"""Turns the words of a policy or an attribute into names and comparisons, or says what is wrong with them."""

import re
import unicodedata
from datetime import date

from lark import Token

from seabrew.errors import PolicyError
from seabrew.policy import names
from seabrew.policy.labels import Value
from seabrew.policy.limits import MAX_NUMBER
from seabrew.policy.tree import Comparison, Name

NO_NEGATION = (
    "Negation can't be enforced: a device can always leave an attribute unused. "
    "Name the attributes that may read instead."
)

_WHOLE = re.compile(r"[0-9]+")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# Read as a name, a mistyped number or date would silently match no comparison.
_NEARLY_A_VALUE = re.compile(
    r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    r"|\d{4}([-/.])\d\d?\3\d\d?([tT]\d.*)?|\d\d?([-/.])\d\d?\5\d{4}|\d\d?/\d\d?/\d\d"
)


def refuse(reason: str, position: int | None) -> PolicyError:
    return PolicyError(f"At character {(position or 0) + 1}: {reason}", position)


def name(token: Token) -> Name:
    return Name(_name(token))


def qualified(left: Token, right: Token) -> Name:
    """`role: admin`, which is the name `role:admin`."""
    return Name(names.fold(f"{_name(left)}:{_spelling(right)}"))


def comparison(left: Token, operator: Token, right: Token) -> Name | Comparison:
    if operator == "!=":
        raise refuse(NO_NEGATION, operator.start_pos)
    subject, value, sign = _name(left), _value(right), operator.replace("==", "=")
    if value is None and sign == "=":
        return qualified(left, right)
    if value is None:
        reason = f"'{sign}' needs a whole number or a date such as 2027-01-31, not {shorten(right)}."
        raise refuse(reason, right.start_pos)
    try:
        return Comparison(subject, sign, value)
    except PolicyError as error:
        raise refuse(str(error), left.start_pos) from None


def whole_number(token: Token) -> int | None:
    if not _WHOLE.fullmatch(token):
        return None
    digits = token.lstrip("0") or "0"
    if len(digits) > len(str(MAX_NUMBER)) or int(digits) > MAX_NUMBER:
        raise refuse(f"A number can be at most {MAX_NUMBER}.", token.start_pos)
    return int(digits)


def shorten(text: str) -> str:
    return repr(text[:40] + "…" * (len(text) > 40))


def _value(token: Token) -> Value | None:
    if _ISO_DATE.fullmatch(token):
        try:
            return date.fromisoformat(token)
        except ValueError:
            raise refuse(f"The calendar has no day {token}.", token.start_pos) from None
    number = whole_number(token)
    if number is None and len(token) <= 64 and _NEARLY_A_VALUE.fullmatch(token):
        raise refuse(
            f"{shorten(token)} is neither a whole number from 0 to {MAX_NUMBER} nor a date such as "
            "2027-01-31. If it is meant as text, put it in double quotes.",
            token.start_pos,
        )
    return number


def _name(token: Token) -> str:
    folded = names.fold(_spelling(token))
    if folded in names.KEYWORDS and token[0] != '"':
        reason = (
            f"An attribute is missing before '{token}'. To use that word as one, put it in double quotes."
        )
        raise refuse(NO_NEGATION if folded == "not" else reason, token.start_pos)
    return folded


def _spelling(token: Token) -> str:
    start = token.start_pos or 0
    if (index := names.first_unquotable(token)) is not None:
        char = token[index]
        described = f"U+{ord(char):04X} {unicodedata.name(char, '')}".strip()
        raise refuse(f"A name can't hold the invisible or unassigned character {described}.", start + index)
    if token[0] != '"':
        if (index := names.first_needing_quotes(token)) is not None:
            reason = f'A name can hold {token[index]!r} only inside straight double quotes, as in "a b".'
            raise refuse(reason, start + index)
        return str(token)
    text = re.sub(r'\\(["\\])', r"\1", token[1:-1])
    if not text.strip():
        raise refuse("The name in quotes is empty.", start)
    return text
