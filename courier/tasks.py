"""Workers move messages from an outbox to an inbox, at least once, and apply each once, in order."""

import logging
from datetime import timedelta

from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone

from courier.envelope import Purpose
from courier.exchange import hand_over
from courier.jobs import Queue, job, ring
from courier.models import Incoming
from courier.office import OFFICES, Body, Office, message_purpose, queue_between
from seabrew.errors import NotFound, SeabrewError
from seabrew.wire import cbor

logger = logging.getLogger(__name__)

_BATCH_MESSAGES = 50
_BATCH_BYTES = 4 << 20
_RETRY_AFTER = timedelta(seconds=3)


@job(Queue.KEYS)
def deliver(sender: str, receiver: str) -> None:
    office = OFFICES[sender]
    peers = office.tables.peers.objects.filter(role=receiver)
    while True:
        peer = office.peer(receiver)
        if peer.delivered >= peer.sent or (peer.retry_at and peer.retry_at > timezone.now()):
            return
        try:
            content = {"messages": _batch(office, receiver, peer.delivered)}
            received = hand_over(office, receiver, Purpose.MESSAGES, content)["received"]
            if received == peer.delivered:
                raise NotFound(f"The {receiver} waits for message {received + 1}, which is no longer kept.")
        except SeabrewError as error:
            if str(error) != peer.delivery_error:
                logger.warning("Messages to the %s wait: %s", receiver, error)
            peers.update(delivery_error=str(error), retry_at=timezone.now() + _RETRY_AFTER)
            return
        # The count may go back: a receiver restored from a backup is sent again what it lost.
        peers.filter(delivered=peer.delivered).update(delivered=received, delivery_error="", retry_at=None)
        if receiver in OFFICES:
            apply(receiver, sender)


def _batch(office: Office, receiver: str, after: int) -> list[Body]:
    waiting = office.tables.outbox.objects.filter(peer=receiver, sequence__gt=after).order_by("sequence")
    batch: list[Body] = []
    size = 0
    for row in waiting[:_BATCH_MESSAGES]:
        size += len(row.body)
        if batch and size > _BATCH_BYTES:
            break
        batch.append(
            {"sequence": row.sequence, "kind": row.kind, "sealed": row.sealed, "body": bytes(row.body)}
        )
    return batch


@job(Queue.KEYS)
def apply(receiver: str, sender: str) -> None:
    office = OFFICES[receiver]
    inbox = office.tables.inbox.objects.filter(peer=sender)
    while message := inbox.order_by("sequence").first():
        this = inbox.filter(pk=message.pk)
        try:
            with transaction.atomic():
                # Deleting claims the message: another worker waits here, and then finds it gone.
                if this.delete()[0]:
                    _handle(office, message)
        except Exception as error:
            cause = str(error) if isinstance(error, SeabrewError) else type(error).__name__
            if cause != message.error:
                logger.exception(
                    "The %s can't apply a %s message from the %s.", receiver, message.kind, sender
                )
                this.update(error=cause)
            return


def _handle(office: Office, message: Incoming) -> None:
    handler = office.handlers.get((message.peer, message.kind))
    if handler is None:
        raise NotFound(f"The {office.role} doesn't know the message {message.kind}. Upgrade it.")
    raw = bytes(message.body)
    if message.sealed:
        raw = office.sealing_key.unseal(raw, message_purpose(message.peer, message.kind))
    handler(cbor.load(raw, "message"))


@job(Queue.KEYS, every=2)
def pick_up() -> None:
    """Ring again for whatever still waits in an outbox or an inbox."""
    due = Q(retry_at=None) | Q(retry_at__lte=timezone.now())
    for role, office in OFFICES.items():
        for peer in office.tables.peers.objects.filter(due, delivered__lt=F("sent")):
            ring(deliver, role, peer.role, queue=queue_between(role, peer.role))
        for sender in office.tables.inbox.objects.values_list("peer", flat=True).distinct():
            ring(apply, role, sender, queue=queue_between(role, sender))
