"""Fields of variable length, and the rule for names that people type."""

import unicodedata

from seabrew.encoding import Reader
from seabrew.errors import InvalidData, TooLarge

MAX_TOPIC = 255


def sized(value: bytes | str) -> bytes:
    """Two bytes of length, then the value."""
    raw = value.encode() if isinstance(value, str) else value
    return len(raw).to_bytes(2) + raw


def read_sized(reader: Reader) -> bytes:
    return reader.take(reader.uint(2))


def read_text(reader: Reader) -> str:
    return reader.text(reader.uint(2))


def one_line(text: str, what: str) -> str:
    """`text` in NFC. Control characters are refused, since they would act on terminals and logs."""
    for character in text:
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp"):
            raise InvalidData(f"The {what} holds the unprintable character U+{ord(character):04X}.")
    return unicodedata.normalize("NFC", text)


def clean_topic(topic: str) -> str:
    topic = one_line(topic, "topic")
    if len(topic.encode()) > MAX_TOPIC:
        raise TooLarge(f"A topic takes at most {MAX_TOPIC} bytes of UTF-8.")
    return topic
