"""Names of attributes: one normal form for keys and policies, and one way to write it."""

import re
import unicodedata

KEYWORDS = frozenset({"and", "or", "of", "not"})

_PUNCTUATION = "_-.:/@+"
_PLAIN_ASCII = re.compile(r"[A-Za-z0-9_\-.:/@+]*")
# Persian and the Indic scripts spell words with these two.
_JOINERS = "\u200c\u200d"


def fold(name: str) -> str:
    """Unicode's canonical caseless form, composed again."""
    if name.isascii():
        return name.lower()
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


def first_unquotable(name: str) -> int | None:
    """Where the name has a character that no name may hold: one that is invisible, or not yet in Unicode."""
    if name.isprintable():
        return None
    return next((i for i, char in enumerate(name) if not char.isprintable() and char not in _JOINERS), None)


def first_needing_quotes(name: str) -> int | None:
    """Where the name has a character other than a letter, its marks, a digit or the allowed punctuation."""
    if _PLAIN_ASCII.fullmatch(name):
        return None
    for index, char in enumerate(name):
        if unicodedata.category(char)[0] not in "LMN" and char not in _PUNCTUATION + _JOINERS:
            return index
    return None


def is_normal(name: str) -> bool:
    return bool(name.strip()) and first_unquotable(name) is None and fold(name) == name


def write(name: str) -> str:
    """A normal name as text that reads back the same."""
    if name in KEYWORDS or ":" in (name[0], name[-1]) or first_needing_quotes(name) is not None:
        return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return name
