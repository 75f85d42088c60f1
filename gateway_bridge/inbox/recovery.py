"""The bridge's part in a recovery."""

from courier.office import Body
from gateway_bridge import doorbell, generations
from gateway_bridge.models import Gateway, Member, Network
from gateway_bridge.office import office

_PAGE = 5000


@office.question("recovery.version")
def version(_: Body) -> Body:
    return {"version": max((network.newest_version for network in Network.objects.all()), default=0)}


@office.question("recovery.devices")
def devices(body: Body) -> Body:
    page = Member.objects.filter(id__gt=body["after"]).order_by("id")[:_PAGE]
    return {
        **version(body),
        "networks": list(Network.objects.values_list("id", flat=True)),
        "gateways": dict(Gateway.objects.values_list("eui", "token_serial")),
        "devices": [
            {"id": member, "revoked": revoked, "serial": serial}
            for member, revoked, serial in page.values_list("id", "revoked", "key_serial")
        ],
    }


@office.handler("recovery.drop")
def drop(body: Body) -> None:
    """Networks that the authority has forgotten, and gateways whose tokens it can't vouch for."""
    networks = list(Network.objects.select_for_update().order_by("pk"))
    Gateway.objects.filter(eui__in=body["gateways"]).delete()
    for network in networks:
        if network.pk in body["networks"]:
            generations.close_all(network)
            network.delete()
    doorbell.wake(body["gateways"])
