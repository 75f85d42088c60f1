"""What the other roles tell the authority about backups, theirs or its own."""

from functools import partial

from django.dispatch import receiver

from authority import state
from authority.models import Incoming, Restoration
from authority.office import office
from authority.radio import networks
from authority.recovery import evidence
from courier import streams
from courier.office import BRIDGE, CLOUD, Body


@office.handler("recovery.witnessed", CLOUD)
def witnessed(body: Body) -> None:
    evidence.witness_notice(body["notice"])


@office.question("recovery.standing", CLOUD)
def standing(_: Body) -> Body:
    """Read in this order, so that the hold reflects all that is counted as applied."""
    peer = office.peer(CLOUD)
    applied = 0 if Incoming.objects.filter(peer=CLOUD).exists() else peer.received
    return {"applied": applied, "hold": evidence.is_behind(), "sent": peer.sent}


@receiver(streams.diverged, sender=office)
def diverged(peer: str, position: streams.Position, **_: object) -> None:
    with state.locked():
        # A recovery may have held the lock meanwhile.
        if streams.fault(office, peer, position) is streams.Fault.DIVERGED:
            _note_lost_orders(peer)


def _note_lost_orders(peer: str) -> None:
    evidence.note(f"The {peer} has had orders that this authority doesn't remember.")


def forgotten(peer: str, _: Body) -> None:
    with state.locked():
        # A recovery may have overtaken the news.
        if Restoration.objects.exists():
            _note_lost_orders(peer)


for _peer in (CLOUD, BRIDGE):
    office.handler(streams.FORGOTTEN, _peer)(partial(forgotten, _peer))


@office.handler(streams.LEAP, BRIDGE)
def bridge_restored(body: Body) -> None:
    """A bridge that is sent its orders again may make other broadcast keys than those that devices hold."""
    if not body["restored"] or Restoration.objects.exclude(accepted=True).exists():
        return
    lost = streams.outbox(office, BRIDGE).filter(sequence__gt=body["received"])
    if lost.filter(kind__in=["member.admit", "network.renew"]).exists():
        networks.renew_all("system")
