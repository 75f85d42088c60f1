"""The installation at a glance."""

from typing import Any

from django.db.models import Count

from authority import state
from authority.models import Device, KeyOperation
from authority.office import office
from courier import jobs
from courier.office import CLOUD
from seabrew.errors import Unreachable


def summary() -> dict[str, Any]:
    """The cloud's figures are `None` while it can't be asked, and `cloud_error` says why."""
    current = state.current()
    counts = dict(Device.objects.values_list("state").annotate(Count("id")))
    try:
        cloud, error = office.ask(CLOUD, "status"), None
    except Unreachable as unreachable:
        cloud, error = {}, str(unreachable)
    return {
        "suite": current.suite,
        "key_version": current.version,
        "devices": {name: counts.get(name, 0) for name in Device.State.values},
        "waiting_operations": KeyOperation.objects.filter(cloud_applied_at=None).count(),
        "cloud_version": cloud.get("version"),
        "records": cloud.get("records"),
        "stale_records": cloud.get("stale_records"),
        "reencryptions": cloud.get("reencryptions"),
        "sweep": cloud.get("sweep"),
        "cloud_error": error,
        "health": jobs.health(),
    }
