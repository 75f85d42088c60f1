"""CBOR maps, read strictly enough for bytes that come from outside."""

import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cbor2

from seabrew.errors import InvalidData


class _NoTags(Mapping[int, Callable[..., Any]]):
    """Stands in for every tag's decoder: regular expressions, fractions and the like can cost a lot."""

    def __getitem__(self, tag: int) -> Callable[..., Any]:
        def refuse(*_: object) -> None:
            raise cbor2.CBORDecodeError("tags are not used")

        return refuse

    def __iter__(self) -> Iterator[int]:
        return iter(())

    def __len__(self) -> int:
        return 0


def dump(value: Mapping[str, Any]) -> bytes:
    return cbor2.dumps(value)


def load(data: bytes, what: str) -> dict[str, Any]:
    """One map of plain values (no tags, so no times: send Unix seconds), and nothing after it."""
    stream = io.BytesIO(data)
    try:
        value = cbor2.load(
            stream,
            semantic_decoders=_NoTags(),
            max_depth=16,
            allow_duplicate_keys=False,
            strict_hashable_types=True,
        )
    except cbor2.CBORError:
        value = None
    if not isinstance(value, dict) or stream.tell() != len(data):
        raise InvalidData(f"The {what} is not one CBOR map with text keys and plain values.")
    return value
