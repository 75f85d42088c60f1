"""The authority's orders on gateways. Clearing the session closes the socket, in whichever process it is."""

from courier.office import AUTHORITY, Body
from gateway_bridge import doorbell
from gateway_bridge.models import Gateway, Network
from gateway_bridge.office import office


@office.handler("gateway.put")
def put(body: Body) -> None:
    if network := Network.objects.select_for_update().filter(pk=body["network"]).first():
        token = {"token_hash": body["token_hash"], "token_serial": body["token_serial"]}
        Gateway.objects.update_or_create(
            eui=body["eui"], defaults={"network": network, "session": "", **token}
        )
        _changed(body["eui"])


@office.handler("gateway.remove")
def remove(body: Body) -> None:
    if Network.objects.select_for_update().filter(gateways=body["eui"]).first():
        Gateway.objects.filter(eui=body["eui"]).delete()
        _changed(body["eui"])


def _changed(eui: str) -> None:
    doorbell.wake([eui])
    office.send(AUTHORITY, "radio.changed", {})
