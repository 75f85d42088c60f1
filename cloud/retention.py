"""Deleting records by age, and keeping the cloud's other tables from growing without bound."""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet, Sum

from cloud.models import Activity, Policy, Record
from cloud.uploads import KEY_RECORD_COUNTER, UPLOADS_LOCK
from courier import database

BATCH = 200
KEY_GRACE = timedelta(days=7)
"""A producer may still be using a symmetric key of this age, though none of its readings is left."""
ACTIVITY = timedelta(days=400)
_BATCH_BYTES = 64 << 20


def expire_some(now: datetime, age: timedelta) -> int:
    """Delete one batch of what was stored more than `age` ago, and return its size.

    A key record stays for as long as a reading needs it.
    """
    old = Record.objects.filter(stored_at__lt=now - age)
    readings = Record.objects.filter(
        producer=OuterRef("producer"), key_id=OuterRef("key_id"), counter__gt=KEY_RECORD_COUNTER
    )
    unused_keys = old.filter(~Exists(readings), kind=Record.Kind.KEY, stored_at__lt=now - KEY_GRACE)
    return _delete_some(old.exclude(kind=Record.Kind.KEY)) or _delete_some(unused_keys)


def forget_unused_policies() -> None:
    unused = Policy.objects.filter(~Exists(Record.objects.filter(policy=OuterRef("pk"))))
    while found := list(unused.values_list("pk", flat=True)[:BATCH]):
        with transaction.atomic():
            database.take_turns(UPLOADS_LOCK)
            unused.filter(pk__in=found).delete()


def fold_activity(now: datetime) -> None:
    """Old hours are added up under hour 0, so that the totals stay."""
    old = Activity.objects.filter(hour__lt=(now - ACTIVITY).timestamp())
    if not old.exclude(hour=0).exists():
        return
    with transaction.atomic():
        database.take_turns(UPLOADS_LOCK)
        totals = old.aggregate(uploads=Sum("uploads"), reencryptions=Sum("reencryptions"))
        old.delete()
        Activity.objects.create(hour=0, **totals)


def _delete_some(due: QuerySet[Record]) -> int:
    numbers, total = [], 0
    for number, size in due.order_by("stored_at").values_list("number", "size")[:BATCH]:
        numbers.append(number)
        if (total := total + size) > _BATCH_BYTES:
            break
    if not numbers:
        return 0
    with transaction.atomic():
        # In turn with uploads, so that the condition still holds when the rows go.
        database.take_turns(UPLOADS_LOCK)
        # In the order in which re-encryption locks them.
        locked = due.filter(number__in=numbers).order_by("number").select_for_update()
        Record.objects.filter(number__in=list(locked.values_list("number", flat=True))).delete()
    return len(numbers)
