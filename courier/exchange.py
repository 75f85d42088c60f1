"""Carrying an envelope to another role, and answering one. Only the last hop depends on where roles live."""

import hashlib
import os
import ssl
import time
from functools import cache

import httpx
from django.db import transaction

from courier import envelope, jobs, streams
from courier.envelope import Address, Purpose
from courier.office import OFFICES, Body, Office, queue_between
from seabrew.errors import NotFound, SeabrewError, Unauthenticated, Unreachable, from_code
from seabrew.wire.http_signatures import CLOCK_TOLERANCE

PATH = "courier/v1"
_FOR_MESSAGES = httpx.Timeout(15, connect=2)
_FOR_QUESTIONS = httpx.Timeout(4, connect=1)
_FOR_POSITION = httpx.Timeout(2, connect=1)


def hand_over(
    office: Office, receiver: str, purpose: Purpose, content: Body, timeout: httpx.Timeout = _FOR_QUESTIONS
) -> Body:
    """Send one envelope, and return the content of its verified reply."""
    peer = office.peer(receiver)
    key = office.signing_key if purpose is Purpose.MESSAGES else office.service_key
    sent = envelope.close(Address(purpose, office.role, receiver, bytes(peer.signing_key)), content, key)
    if receiver in OFFICES:
        reply = answer(sent)
    else:
        reply = _post(receiver, peer.url, bytes(peer.trust), sent, timeout)
    expected = Address(Purpose.REPLY, receiver, office.role, office.identity.signing_key)
    opened = envelope.open_from(expected, bytes(peer.service_key), reply)
    if opened["to"] != hashlib.sha256(sent).digest():
        raise Unauthenticated(f"The {receiver}'s reply is to another message.")
    return opened


def send(office: Office, receiver: str, messages: list[Body]) -> streams.Position:
    """Without messages, this only asks how far the stream has come."""
    # The nonce keeps an earlier reply from passing for this one's.
    content = {"messages": messages, "nonce": os.urandom(16)}
    reply = hand_over(
        office, receiver, Purpose.MESSAGES, content, _FOR_MESSAGES if messages else _FOR_POSITION
    )
    return streams.Position(reply["received"], reply["digest"])


def ask(office: Office, receiver: str, content: Body) -> Body:
    reply = hand_over(office, receiver, Purpose.QUESTION, content)
    if "error" in reply:
        raise from_code(reply["error"], reply["detail"])
    return dict(reply["body"])


@cache
def _client(trust: bytes) -> httpx.Client:
    context = ssl.create_default_context(cadata=trust or None)
    # A pinned certificate need not be a root.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return httpx.Client(verify=context)


def _post(receiver: str, url: str, trust: bytes, sent: bytes, timeout: httpx.Timeout) -> bytes:
    try:
        response = _client(trust).post(f"{url}/{PATH}", content=sent, timeout=timeout)
    except httpx.HTTPError as error:
        raise Unreachable(f"The {receiver} at {url} can't be reached: {error or 'no answer'}.") from None
    if response.status_code == 200:
        return response.content
    try:
        detail = "".join(filter(str.isprintable, response.json()["detail"][:300]))
    except (ValueError, KeyError, TypeError):
        detail = ""
    raise Unreachable(f"The {receiver} at {url} answered {response.status_code}. {detail}".strip())


def answer(received: bytes) -> bytes:
    """Verify an envelope for a role hosted here, act on it, and return the signed reply."""
    claimed = envelope.address_of(received)
    office = OFFICES.get(claimed.receiver)
    if office is None or not claimed.sender.isalpha() or not office.is_paired(claimed.sender):
        raise Unauthenticated("The sender is not paired with a role that is hosted here.")
    sender = office.identity_of(claimed.sender)
    is_messages = claimed.purpose == Purpose.MESSAGES
    purpose = Purpose.MESSAGES if is_messages else Purpose.QUESTION
    expected = Address(purpose, sender.role, office.role, office.identity.signing_key)
    content = envelope.open_from(
        expected, sender.signing_key if is_messages else sender.service_key, received
    )
    reply = _accept(office, sender.role, content) if is_messages else _report(office, sender.role, content)
    reply["to"] = hashlib.sha256(received).digest()
    address = Address(Purpose.REPLY, office.role, sender.role, sender.signing_key)
    return envelope.close(address, reply, office.service_key)


def _accept(office: Office, sender: str, content: Body) -> Body:
    """Store the messages that come next. The reply says how far the stream has come."""
    from courier.tasks import apply

    if not content["messages"]:
        peer = office.peer(sender)
    else:
        with transaction.atomic():
            peer = office.tables.peers.objects.select_for_update().get(role=sender)
            streams.accept(office, peer, content["messages"])
            # A sender that is hosted here applies them itself, which saves a trip through the broker.
            if sender not in OFFICES:
                jobs.ring(apply, office.role, sender, queue=queue_between(office.role, sender))
    return {"received": peer.received, "digest": bytes(peer.last_received)}


def _report(office: Office, sender: str, content: Body) -> Body:
    try:
        if abs(time.time() - content["time"]) > CLOCK_TOLERANCE:
            raise Unauthenticated(f"The clocks of the {sender} and the {office.role} differ too much.")
        question = office.questions.get((sender, content["kind"]))
        if question is None:
            raise NotFound(f"The {office.role} has no report {content['kind']}. Upgrade it.")
        return {"body": question(content["body"])}
    except SeabrewError as error:
        return {"error": error.code, "detail": str(error)}
