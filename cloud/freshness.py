"""The cloud's key version, and noticing that the fleet has a newer one."""

import logging

from cloud.models import State
from cloud.office import office
from courier.office import AUTHORITY
from seabrew.errors import Unreachable
from seabrew.wire.statements import claimed_version, read_notice

logger = logging.getLogger(__name__)


def stored() -> State:
    try:
        return State.objects.get()
    except State.DoesNotExist:
        raise Unreachable("This cloud hasn't heard from its authority yet. Try again shortly.", 2) from None


def current(state: State | None = None) -> State:
    """The state, unless a newer version exists: a key revoked since could then open what we serve."""
    state = state or stored()
    if state.newest_seen > state.version:
        raise Unreachable(
            f"The fleet is at key version {state.newest_seen} and this cloud at {state.version}, "
            "so it serves nothing until it has caught up.",
            retry_after=5,
        )
    return state


def witness(notice: bytes, state: State | None = None) -> State:
    """Take note of a key notice that somebody shows. Only one that is news is verified."""
    state = state or stored()
    if claimed_version(notice) > max(state.version, state.newest_seen):
        state.newest_seen = read_notice(office.identity_of(AUTHORITY).signing_key, notice).version
        State.objects.filter(newest_seen__lt=state.newest_seen).update(newest_seen=state.newest_seen)
        logger.warning("Key version %d exists, and this cloud is at %d.", state.newest_seen, state.version)
    return state
