"""Enrolment: an operator names a device, and gets the token with which it joins."""

import secrets
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from django.conf import settings
from django.utils import timezone

from authority import audit, devices, state
from authority.expiry import check_expiry
from authority.models import Device
from authority.office import office
from authority.radio import membership
from seabrew.errors import Conflict, InvalidData
from seabrew.policy import Attributes
from seabrew.wire.enrolment import Token
from seabrew.wire.keys import SigningKey


@dataclass(frozen=True)
class NewDevice:
    name: str
    producer: bool = False
    consumer: bool = False
    attributes: str = ""
    network: str = ""
    expires: date | None = None


@dataclass(frozen=True)
class Enrolled:
    device: Device
    token: str = field(repr=False)
    """Shown once: only its public half is stored."""


def enroll(actor: str, new: NewDevice, reason: str = "") -> Enrolled:
    return enroll_many(actor, [new], reason)[0]


def enroll_many(actor: str, new: Sequence[NewDevice], reason: str = "") -> list[Enrolled]:
    """All or nothing."""
    reason, trust = devices.clean_reason(reason), server_trust()
    enrolled = [_with_token(validate(one), trust) for one in new]
    rows = [one.device for one in enrolled]
    with state.locked():
        _refuse_taken_names(rows)
        networks = {name: membership.find_network(name) for name in {one.network for one in new} if name}
        for row, one in zip(rows, new, strict=True):
            row.network = networks.get(one.network)
        _give_ids(rows)
        Device.objects.bulk_create(rows, batch_size=200)
        membership.reserve(rows)
        changes = (audit.Change("device.enroll", row.name, after=devices.describe(row)) for row in rows)
        audit.record_many(actor, changes, reason)
    return enrolled


def validate(new: NewDevice) -> Device:
    """The unsaved device, if all that needs no database is right. Attributes alone make a consumer."""
    name, attributes = devices.clean_name(new.name), Attributes.parse(new.attributes).text
    if not (new.producer or new.consumer or attributes):
        raise InvalidData(f"Say whether '{name}' is a producer, a consumer or both.")
    if attributes and new.producer and not new.consumer:
        raise InvalidData(f"Only consumers have attributes. Make '{name}' a consumer too, or give it none.")
    check_expiry(new.expires)
    return Device(
        name=name,
        folded_name=devices.fold(name),
        producer=new.producer,
        consumer=new.consumer or not new.producer,
        attributes=attributes,
        expires=new.expires,
    )


def renew_token(actor: str, name: str) -> Enrolled:
    """A new token for a device that hasn't joined. The old one stops working."""
    with state.locked():
        device = devices.find(name)
        if device.state != Device.State.PENDING:
            raise Conflict(
                f"'{device.name}' is {device.state}, and only a device yet to join gets a new token."
            )
        enrolled = _with_token(device, server_trust())
        device.save(update_fields=["token_key", "token_expires_at"])
        audit.record(actor, "device.token", device.name, after={"token_expires": device.token_expires_at})
    return enrolled


def server_trust() -> bytes:
    path = settings.TLS_TRUST_FILE
    if path is None or not settings.PUBLIC_URL.startswith("https:"):
        return b""
    first, end, _ = path.read_text().partition(ssl.PEM_FOOTER)
    return ssl.PEM_cert_to_DER_cert(first[first.index(ssl.PEM_HEADER) :] + end)


def _with_token(device: Device, trust: bytes) -> Enrolled:
    key = SigningKey.generate()
    device.token_key = key.public.hex()
    device.token_expires_at = timezone.now() + timedelta(hours=settings.TOKEN_HOURS)
    return Enrolled(device, Token(key, office.identity.signing_key, settings.PUBLIC_URL, trust).to_text())


def _refuse_taken_names(rows: Sequence[Device]) -> None:
    taken = devices.by_folded_name(row.name for row in rows)
    for row in rows:
        other = taken.setdefault(row.folded_name, row)
        if other is row:
            continue
        if other.pk is None:
            raise Conflict(f"The name '{row.name}' is given twice.")
        advice = {
            Device.State.PENDING: "It hasn't joined yet, so you can renew its token.",
            Device.State.ACTIVE: "Choose another name.",
            Device.State.REVOKED: "It is revoked, and its records keep its name. Choose another.",
        }
        raise Conflict(f"There is already a device named '{other.name}'. {advice[Device.State(other.state)]}")


def _give_ids(rows: Sequence[Device]) -> None:
    free: set[int] = set()
    while missing := len(rows) - len(free):
        drawn = {1 + secrets.randbelow(2**31 - 1) for _ in range(min(missing, 500))}
        free |= drawn - set(Device.objects.filter(id__in=drawn).values_list("id", flat=True))
    for row, number in zip(rows, free, strict=True):
        row.id = number
