"""The few places where SQLite and PostgreSQL need their own words, or the ORM costs too much."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from django.db import connection, transaction


def is_postgres() -> bool:
    return connection.vendor == "postgresql"


def execute(sql: str, *values: Any) -> int:
    """Run one statement, and return how many rows it changed."""
    with connection.cursor() as cursor:
        cursor.execute(sql, values)
        return int(cursor.rowcount)


def execute_many(sql: str, rows: Sequence[Sequence[Any]]) -> int:
    with connection.cursor() as cursor:
        cursor.executemany(sql, rows)
        return int(cursor.rowcount)


def moment(value: datetime) -> Any:
    """A time as a value for `execute`."""
    return connection.ops.adapt_datetimefield_value(value)


@contextmanager
def bookkeeping() -> Iterator[None]:
    """A transaction that doesn't wait for the disk. It outlives a crash, though maybe not a power cut."""
    if connection.in_atomic_block:
        yield
    elif is_postgres():
        with transaction.atomic():
            execute("SET LOCAL synchronous_commit = off")
            yield
    else:
        execute("PRAGMA synchronous = NORMAL")
        try:
            with transaction.atomic():
                yield
        finally:
            execute("PRAGMA synchronous = FULL")


def take_turns(lock: int) -> None:
    """Hold a numbered lock until the transaction ends. SQLite's writers take turns anyway."""
    if is_postgres():
        execute("SELECT pg_advisory_xact_lock(%s)", lock)
