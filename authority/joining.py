"""The paper's producer join and consumer join: the one time that a device talks to the authority."""

import threading

from django.utils import timezone

from authority import audit, operations, state
from authority.models import Device, KeyOperation
from seabrew.errors import Revoked, Unauthenticated, Unreachable
from seabrew.wire.enrolment import JoinRequest

_PATIENCE = 8
# A waiting join holds one of the web process's threads, and most of them must stay free for other work.
_waiting = threading.Semaphore(6)


def join(signed_request: bytes) -> bytes:
    """Return the signed welcome, once the cloud knows the device. The same device may ask again."""
    request = JoinRequest.read(signed_request)
    by_token = Device.objects.filter(token_key=request.token_key.hex())
    # Strangers are turned away without the lock.
    _admissible(by_token.first(), request)
    with state.locked():
        device = _admissible(by_token.first(), request)
        if device.state == Device.State.PENDING:
            _accept(device, request)
        operation = device.operations.get(kind=KeyOperation.Kind.JOIN)
    may_wait = _waiting.acquire(blocking=False)
    try:
        operations.wait(operation, _PATIENCE if may_wait else 0)
    except Unreachable:
        raise Unreachable("The join is accepted, and its keys are not ready. Ask again shortly.") from None
    finally:
        if may_wait:
            _waiting.release()
    return bytes(_admissible(by_token.first(), request).welcome)


def _admissible(device: Device | None, request: JoinRequest) -> Device:
    if device is None:
        raise Unauthenticated("This enrolment token is unknown here, or was replaced by a newer one.")
    if device.state == Device.State.REVOKED:
        raise Revoked("This device was revoked.")
    if device.state == Device.State.PENDING:
        if device.token_expires_at <= timezone.now():
            raise Unauthenticated("This enrolment token has expired. Ask an operator to renew it.")
    elif (bytes(device.signing_key), bytes(device.sealing_key)) != (request.signing_key, request.sealing_key):
        raise Unauthenticated("This enrolment token was already used by another device.")
    return device


def _accept(device: Device, request: JoinRequest) -> None:
    device.signing_key, device.sealing_key = request.signing_key, request.sealing_key
    device.state, device.joined_at = Device.State.ACTIVE, timezone.now()
    device.key_due = True
    device.save()
    actor = f"device:{device.name}"
    after = {"state": "active", "signing_key": request.signing_key.hex()}
    audit.record(actor, "device.join", device.name, before={"state": "pending"}, after=after)
    operations.request(KeyOperation.Kind.JOIN, actor, "", [device])
