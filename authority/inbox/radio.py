"""What the bridge tells the authority."""

from authority import live
from authority.office import office
from authority.operations import mark_bridge_applied
from courier.office import BRIDGE, Body


@office.handler("keys.queued", BRIDGE)
def keys_queued(body: Body) -> None:
    mark_bridge_applied(body["operation"])


@office.handler("radio.changed", BRIDGE)
def radio_changed(_: Body) -> None:
    """A gateway came or went, or an operation's frame moved on."""
    live.changed()
