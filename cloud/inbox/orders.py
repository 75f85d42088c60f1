"""The authority's orders. Each is applied once, in order, in one transaction."""

from datetime import UTC, datetime

from django.db.models.functions import Coalesce, Now

from cloud import update_keys
from cloud.models import Device, Parcel, State
from cloud.office import office
from cloud.tasks import sweeps
from courier.office import AUTHORITY, Body
from seabrew import abe
from seabrew.wire.statements import read_notice

_NO_KEY = {"grant": b"", "field": b""}


@office.handler("start")
def start(body: Body) -> None:
    first = _read(body["notice"])
    update_keys.start(first)
    State.objects.create(pk=1, version=first.version, notice=body["notice"])


@office.handler("devices")
def devices(body: Body) -> None:
    """Devices that joined, or were issued a new key."""
    for entry in body["devices"]:
        if "field" in entry:
            entry["grant_version"] = entry["field_version"] = abe.KeyField.from_bytes(entry["field"]).version
        Device.objects.update_or_create(id=entry.pop("id"), defaults=entry)
    _confirm(body)


@office.handler("leave")
def leave(body: Body) -> None:
    """Devices that left and keys that died, with the update key that none of them may benefit from."""
    for device, seconds in body["revoked"]:
        withheld = None if seconds is None else datetime.fromtimestamp(seconds, UTC)
        revoked_at = Coalesce("revoked_at", Now())
        Device.objects.filter(id=device).update(revoked_at=revoked_at, withheld_since=withheld, **_NO_KEY)
        Parcel.objects.filter(device_id=device).delete()
    for device in body["rekeyed"]:
        Device.objects.filter(id=device).update(**_NO_KEY)
    if "update_key" in body:
        update_keys.add(abe.CpUpdate.from_bytes(body["update_key"]))
        State.objects.update(version=_read(body["notice"]).version, notice=body["notice"])
    _confirm(body)


@office.handler("sweep")
def sweep(body: Body) -> None:
    sweeps.start()


def _read(notice: bytes) -> abe.EkUpdate:
    return read_notice(office.identity_of(AUTHORITY).signing_key, notice)


def _confirm(body: Body) -> None:
    if "receipt" in body:
        office.send(AUTHORITY, "applied", {"operation": body["receipt"]})
