"""Enrolment of thousands of devices, in a slow half that needs no lock and a quick half that does."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from django.db import IntegrityError

from authority import audit, devices, state
from authority.enrolment import Enrolled, NewDevice, _give_ids, _refuse_taken_names, server_trust, validate
from authority.enrolment import _with_token as with_token
from authority.models import Device
from authority.radio import membership
from courier import bulk
from seabrew.errors import Conflict

__all__ = ["Batch", "prepare", "server_trust", "store", "with_token"]


@dataclass(frozen=True)
class Batch:
    """Devices that are checked and have their tokens, and are not stored yet."""

    enrolled: list[Enrolled]
    changes: list[audit.Change]
    values: bulk.Values


def prepare(new: Iterable[NewDevice]) -> Batch:
    """The slow half of enrolment, which needs no lock. The tokens work only after `store`."""
    trust, find_network = server_trust(), cache(membership.find_network)
    enrolled, changes = [], []
    for one in new:
        row = validate(one)
        row.network = find_network(one.network) if one.network else None
        enrolled.append(with_token(row, trust))
        changes.append(audit.Change("device.enroll", row.name, after=devices.describe(row)))
    rows = [one.device for one in enrolled]
    _refuse_taken_names(rows)
    _give_ids(rows)
    for row in rows:
        row._state.adding = False
    return Batch(enrolled, changes, bulk.values(rows, Device._meta.concrete_fields))


def store(actor: str, batch: Batch, reason: str = "") -> None:
    reason, rows = devices.clean_reason(reason), [one.device for one in batch.enrolled]
    try:
        with state.locked():
            bulk.insert(Device, batch.values)
            membership.reserve(rows)
            audit.record_many(actor, batch.changes, reason)
    except IntegrityError:
        _refuse_taken_names(rows)
        raise Conflict("Another enrolment got in between. Nothing was changed: try again.") from None
