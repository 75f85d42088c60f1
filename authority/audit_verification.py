"""Checking that the audit log is as it was written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from django.db.models import Max

from authority import audit, state
from authority.audit_checkpoints import Checkpoint
from authority.audit_search import in_order
from authority.models import AuditEntry, State
from authority.office import office
from seabrew.errors import InvalidData

MAX_PROBLEMS = 100


@dataclass(frozen=True)
class Verdict:
    entries: int
    checkpoints: int
    problems: list[str]
    """The first `MAX_PROBLEMS`."""

    @property
    def intact(self) -> bool:
        return not self.problems


def verify(checkpoints: Sequence[Checkpoint] = ()) -> Verdict:
    for checkpoint in checkpoints:
        if not checkpoint.is_intact():
            raise InvalidData("A checkpoint was altered: its signature is wrong. Use another copy of it.")
    # Both at one moment, so that entries written meanwhile are no finding.
    with state.locked() as head:
        last = AuditEntry.objects.aggregate(last=Max("sequence"))["last"] or 0
    # From the vault: whoever could rewrite the log could also replace the public key in the database.
    key = office.service_key.public
    problems = [problem for one in checkpoints if (problem := _against(one, key, last))]
    problems += [*islice(_along_chain(key, last), MAX_PROBLEMS), *_at_end(head, last)]
    entries = AuditEntry.objects.filter(sequence__lte=last).count()
    return Verdict(entries, len(checkpoints), problems[:MAX_PROBLEMS])


def _along_chain(key: bytes, last: int) -> Iterator[str]:
    expected, batch_start, faulty = 1, 1, False
    # None where a problem was just reported, for which the next entry mustn't be blamed too.
    previous: bytes | None = bytes(32)
    for entry in in_order(AuditEntry.objects.filter(sequence__lte=last)):
        number, digest = entry.sequence, audit.as_bytes(entry.digest)
        if number < 1:
            yield f"Entry {number} was added: the log starts at 1."
            continue
        if number > expected:
            yield f"{_span(expected, number - 1)} removed."
            previous, faulty = None, True
        if previous is not None and not _follows(entry, previous, digest):
            # The digest before is only known to be the true one if it was signed.
            doubt = "" if number == batch_start else ", or else the one before it"
            yield f"Entry {number} was edited{doubt}."
            previous, faulty = None, True
        else:
            previous = digest
        expected = number + 1
        if entry.signature or number == last:
            statement = audit.batch_statement(min(expected - batch_start, 2**32 - 1), digest)
            if not faulty and not audit.is_signed(key, statement, audit.as_bytes(entry.signature)):
                yield f"{_span(batch_start, number)} not signed like this: something was edited or added."
                previous = None
            batch_start, faulty = expected, False


def _follows(entry: AuditEntry, previous: bytes, digest: bytes) -> bool:
    try:
        return audit.digest_of(entry, previous) == digest
    except TypeError:
        # SQLite lets any column hold bytes.
        return False


def _at_end(head: State, last: int) -> Iterator[str]:
    if last < head.audit_sequence:
        yield f"{_span(last + 1, head.audit_sequence)} cut off the end."
    elif last == 0:
        yield "The log is empty, though making the master key wrote its first entry."
    elif last > head.audit_sequence or _digest_at(last) != audit.as_bytes(head.audit_digest):
        yield f"The log ends with entry {last}, which is not the last that the authority wrote."


def _against(checkpoint: Checkpoint, key: bytes, last: int) -> str:
    name = f"checkpoint of {checkpoint.at}"
    if checkpoint.key != key.hex():
        return f"The {name} is of another installation, or this one's keys were replaced."
    if checkpoint.sequence > last:
        return f"{_span(last + 1, checkpoint.sequence)} cut off the end, as the {name} shows."
    if _digest_at(checkpoint.sequence).hex() != checkpoint.digest:
        return f"Entry {checkpoint.sequence} is not the one in the {name}: the log was cut or rewritten."
    return ""


def _digest_at(sequence: int) -> bytes:
    found = AuditEntry.objects.filter(sequence=sequence).values_list("digest", flat=True).first()
    return audit.as_bytes(found)


def _span(first: int, last: int) -> str:
    return f"Entry {first} was" if first == last else f"Entries {first} to {last} were"
