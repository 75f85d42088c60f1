"""The cloud's part in a recovery."""

from cloud import freshness, update_keys
from cloud.models import Device, State
from cloud.office import office
from courier.office import Body

_PAGE = 5000


@office.question("recovery.devices")
def devices(body: Body) -> Body:
    page = Device.objects.filter(id__gt=body["after"]).defer("grant").order_by("id")[:_PAGE]
    return {
        "notice": bytes(freshness.stored().notice),
        "devices": [
            {
                "id": device.id,
                "name": device.name,
                "revoked": device.revoked_at is not None,
                "withheld": device.withheld_since.timestamp() if device.withheld_since else None,
                "serial": device.serial,
                "keyless": device.consumer and not device.field,
            }
            for device in page
        ],
    }


@office.handler("recovery.hold")
def hold(body: Body) -> None:
    """The fleet has had `version`. A cloud that had it too is not the one that is behind."""
    if body["twice"] or not update_keys.exists(body["version"]):
        State.objects.update(catching_up=True)


@office.handler("recovery.done")
def done(body: Body) -> None:
    State.objects.update(recovered_version=body["version"], newest_seen=0, catching_up=False)
