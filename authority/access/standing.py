"""How far a session has come. Pages and websockets judge by the same function."""

from enum import Enum, auto

from django.contrib.auth.models import AnonymousUser, User
from django.contrib.sessions.backends.base import SessionBase

from authority.access import accounts

EPOCH = "access.epoch"
SECOND_FACTOR_SHOWN = "access.second-factor"


class Standing(Enum):
    SIGNED_OUT = auto()
    MUST_CHOOSE_PASSWORD = auto()
    MUST_ADD_SECOND_FACTOR = auto()
    GOOD = auto()


def standing_of(user: User | AnonymousUser, session: SessionBase) -> Standing:
    if not isinstance(user, User) or not user.is_active:
        return Standing.SIGNED_OUT
    account = accounts.account_of(user)
    if session.get(EPOCH, 0) != account.session_epoch:
        return Standing.SIGNED_OUT
    if account.second_factor_at and not session.get(SECOND_FACTOR_SHOWN):
        return Standing.SIGNED_OUT
    if account.temporary_password:
        return Standing.MUST_CHOOSE_PASSWORD
    if not account.second_factor_at and accounts.second_factor_required():
        return Standing.MUST_ADD_SECOND_FACTOR
    return Standing.GOOD
