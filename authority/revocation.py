"""Revocation: the operator's side of the paper's producer leave and consumer leave."""

from collections.abc import Iterable
from datetime import datetime

from django.utils import timezone

from authority import audit, devices, operations, state
from authority.models import Device, KeyOperation
from courier import bulk
from seabrew.errors import InvalidData


def revoke(
    actor: str, names: Iterable[str], reason: str = "", withhold_since: datetime | None = None
) -> KeyOperation:
    """Revoke any number of devices with one key version. Producers alone need none.

    `withhold_since` also keeps from consumers what the producers among them stored from then on.
    Revoking again changes nothing, and returns the earlier operation, so that a caller can wait for it.
    """
    reason = devices.clean_reason(reason)
    with state.locked():
        named = devices.find_all(names)
        if not named:
            raise InvalidData("Name at least one device to revoke.")
        if withhold_since and not any(device.producer for device in named):
            raise InvalidData("Only a producer's records can be withheld, and none of these is a producer.")
        changes, changed = [], []
        for device in named:
            before = _standing(device)
            device.state, device.revoked_at = Device.State.REVOKED, device.revoked_at or timezone.now()
            if withhold_since and device.producer:
                device.withheld_since = withhold_since
            if _standing(device) != before:
                changes.append(audit.Change("device.revoke", device.name, before, _standing(device)))
                changed.append(device)
        if not changed:
            earlier = KeyOperation.objects.filter(kind=KeyOperation.Kind.REVOKE)
            ids = [device.id for device in named]
            return max((earlier.filter(devices__in=b).latest("id") for b in devices.batches(ids)), key=_id)
        bulk.update(Device, changed, ["state", "revoked_at", "withheld_since"])
        audit.record_many(actor, changes, reason)
        return operations.request(KeyOperation.Kind.REVOKE, actor, reason, changed)


def _standing(device: Device) -> dict[str, object]:
    withheld = {"withheld_since": device.withheld_since} if device.withheld_since else {}
    return {"state": str(device.state), **withheld}


def _id(operation: KeyOperation) -> int:
    return operation.pk
