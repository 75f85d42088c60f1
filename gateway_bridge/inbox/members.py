"""The authority's orders on networks and their devices: the bridge's part in the paper's joins and leaves."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

from courier.office import AUTHORITY, CLOUD, Body
from gateway_bridge import announcements, generations, queueing, secrets, signature_table, standing
from gateway_bridge.models import Exchange, Frame, Member, Network
from gateway_bridge.office import office
from seabrew import abe
from seabrew.radio.broadcasts import ProducerUpdate
from seabrew.radio.charter import LINK_KEY_PURPOSE, NetworkWelcome
from seabrew.radio.link import address_of
from seabrew.wire.keys import seal
from seabrew.wire.statements import read_notice

_BATCH = 500


@office.handler("network.add")
def add_network(body: Body) -> None:
    current = _read(body["notice"])
    settings = {name: body[name] for name in ("uid", "region", "data_rate", "slots")}
    network = Network(id=body["network"], version=current.version, **settings)
    powers = generations.create(network, current.suite).to_bytes()
    network.powers_digest = hashlib.sha256(powers).digest()
    network.save()
    office.send(
        CLOUD, "radio.parcel", {"name": f"powers-{network.uid.hex()}", "data": powers, "device": None}
    )


@office.handler("member.admit")
def admit(body: Body) -> None:
    """A device has joined, or has a new decryption key and perhaps a new slot."""
    network = queueing.lock(body["network"])
    fixed = {name: body[name] for name in ("producer", "consumer", "signing_key", "sealing_key")}
    fixed |= {"network": network, "address": address_of(body["device"])}
    member, is_new = Member.objects.get_or_create(id=body["device"], defaults=fixed)
    if member.revoked:
        return
    member.network, member.key_serial = network, body["key_serial"]
    if body["slot"] and member.slot is None:
        generations.seat(network, [(member, body["slot"])])
    member.save()
    if not is_new:
        queueing.broadcast(network, [announcements.nudge(member)], Frame.Priority.NEWS)
        announcements.bring_forward(network)
        return
    if member.producer:
        signature_table.join(network, member)
    link_key = seal(body["sealing_key"], secrets.link(member).key, LINK_KEY_PURPOSE)
    fields = member.pk, link_key, bytes(network.powers_digest), network.table_sequence
    welcome = NetworkWelcome(body["charter"], *fields, standing.of(member, None, None))
    parcel = {"name": f"welcome-{member.pk}", "data": secrets.sign(network, welcome.content())}
    office.send(CLOUD, "radio.parcel", parcel | {"device": member.pk})


@office.handler("keys.update")
def update_keys(body: Body) -> None:
    """`U_DK` is sealed into frames here, and kept nowhere else. Without it, consumers must catch up."""
    ek = _read(body["notice"]) if body["notice"] else None
    dk = abe.DkUpdate.from_bytes(body["dk"]) if body["dk"] else None
    turns: Counter[str] = Counter()
    for network in Network.objects.select_for_update().order_by("pk"):
        change = body["networks"].get(str(network.pk), {"revoked": [], "rekeyed": []})
        revoked, rekeyed = _members(network, change["revoked"]), _members(network, change["rekeyed"])
        slots = [member.slot for member in revoked + rekeyed if member.slot]
        if ek:
            built = generations.updates(network, ek, dk, slots)
            contents = [update.content() for update in built] or [ProducerUpdate(ek).content()]
            messages = [secrets.sign(network, content) for content in contents]
            turn = turns[network.region]
            queueing.broadcast(network, messages, Frame.Priority.KEY_UPDATE, body["operation"], turn)
            turns[network.region] += network.gateways.count()
            network.version = ek.version
            network.save(update_fields=["version"])
            announcements.bring_forward(network)
        _unseat(rekeyed)
        _remove(network, revoked, body["operation"])
    office.send(AUTHORITY, "keys.queued", {"operation": body["operation"]})


@office.handler("network.renew")
def renew(body: Body) -> None:
    """Close every generation, and seat the consumers anew. Whom the authority doesn't list is out."""
    network = queueing.lock(body["network"])
    members = {member.pk: member for member in network.members.filter(revoked=False)}
    generations.close_all(network)
    kept, seats = [], []
    for device, slot, key_serial in body["members"]:
        if member := members.pop(device, None):
            member.slot, member.slot_key, member.key_serial = None, b"", key_serial
            kept.append(member)
            if slot:
                member.nudged_at = 0
                seats.append((member, slot))
    _remove(network, list(members.values()), None)
    generations.seat(network, sorted(seats, key=itemgetter(1)))
    Member.objects.bulk_update(kept, ["slot", "slot_key", "key_serial", "nudged_at"], batch_size=200)
    announcements.bring_forward(network)


def _read(notice: bytes) -> abe.EkUpdate:
    return read_notice(office.identity_of(AUTHORITY).signing_key, notice)


def _members(network: Network, ids: list[int]) -> list[Member]:
    # By primary key alone, so that the cost doesn't grow with the network.
    found = Member.objects.in_bulk(ids).values()
    return [member for member in found if member.network_id == network.pk and not member.revoked]


def _unseat(members: Sequence[Member]) -> None:
    for member in members:
        member.slot, member.slot_key = None, b""
    Member.objects.bulk_update(members, ["slot", "slot_key"], batch_size=200)


def _remove(network: Network, members: Sequence[Member], operation: int | None) -> None:
    for start in range(0, len(members), _BATCH):
        batch = members[start : start + _BATCH]
        ids = [member.pk for member in batch]
        Member.objects.filter(pk__in=ids).update(revoked=True, slot=None, slot_key=b"", nudged_at=None)
        Exchange.objects.filter(member__in=ids).delete()
        Frame.objects.filter(member__in=ids, state=Frame.State.QUEUED).delete()
    for member in members:
        member.revoked = True
    signature_table.leave(network, [member for member in members if member.producer], operation)
