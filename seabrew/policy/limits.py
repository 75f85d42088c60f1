"""The limits of policies and of lists of attributes."""

from seabrew.errors import PolicyError

MAX_TEXT = 16 * 1024
"""Bytes of UTF-8, as typed and in canonical form."""
MAX_DEPTH = 32
"""Brackets inside one another, as typed and in canonical form."""
MAX_LEAVES = 1024
"""Leaves of a policy, or labels of a key, once numbers and dates are expanded."""
MAX_NUMBER = 2**32 - 1


def check_size(text: str, what: str) -> None:
    if len(text) > MAX_TEXT or len(text.encode(errors="replace")) > MAX_TEXT:
        raise PolicyError(f"The {what} is longer than {MAX_TEXT:,} bytes. Shorten it.")
