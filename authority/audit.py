"""The one path by which anything enters the audit log."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC

from django.utils import timezone

from authority import live, state
from authority.models import AuditEntry
from authority.office import office
from seabrew.errors import InvalidData
from seabrew.wire.keys import verify

SIGNED_AS = b"seabrew audit entry"


@dataclass(frozen=True)
class Change:
    action: str
    target: str
    before: object = None
    after: object = None


def record(
    actor: str, action: str, target: str, reason: str = "", before: object = None, after: object = None
) -> None:
    """Call this in the transaction of the change. `before` and `after` must hold no secret."""
    record_many(actor, [Change(action, target, before, after)], reason)


def record_many(actor: str, changes: Iterable[Change], reason: str = "") -> None:
    with state.locked() as head:
        entries = []
        for change in changes:
            head.audit_sequence += 1
            entry = AuditEntry(
                sequence=head.audit_sequence,
                at=timezone.now(),
                actor=actor,
                action=change.action,
                target=change.target,
                reason=reason,
                before=_json(change.before),
                after=_json(change.after),
            )
            digest = digest_of(entry, bytes(head.audit_digest))
            entry.digest = head.audit_digest = digest
            entry.signature = office.service_key.sign(SIGNED_AS + digest)
            entries.append(entry)
        AuditEntry.objects.bulk_create(entries, batch_size=500)
        head.save(update_fields=["audit_sequence", "audit_digest"])
        live.changed()


def digest_of(entry: AuditEntry, previous: bytes) -> bytes:
    fields = [entry.sequence, time_of(entry), entry.actor, entry.action, entry.target, entry.reason]
    text = json.dumps([*fields, entry.before, entry.after], separators=(",", ":"))
    return hashlib.sha256(previous + text.encode()).digest()


def time_of(entry: AuditEntry) -> str:
    """As it is hashed. It is empty if what was stored is no time."""
    return entry.at.astimezone(UTC).isoformat(timespec="microseconds") if entry.at else ""


def as_bytes(stored: object) -> bytes:
    """A stored digest or signature. It is empty if something else was put in its place."""
    return bytes(stored) if isinstance(stored, bytes | memoryview) else b""


def is_signed(key: bytes, message: bytes, signature: bytes) -> bool:
    try:
        verify(key, signature, message, "audit log")
    except InvalidData:
        return False
    return True


def _json(value: object) -> str:
    return "" if value is None else json.dumps(value, sort_keys=True, ensure_ascii=False, default=str)
