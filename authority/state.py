"""The authority's one lock, and the row that it guards."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import transaction

from authority.models import State


def current() -> State:
    return State.objects.get()


@contextmanager
def locked() -> Iterator[State]:
    """A transaction that no other change runs beside. It nests, so save the row with `update_fields`."""
    with transaction.atomic():
        yield State.objects.select_for_update().get()
