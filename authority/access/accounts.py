"""Finding users, and what is known about each."""

import secrets
import unicodedata

from django.contrib.auth.models import AnonymousUser, User

from authority.models import AccessRules, Account
from authority.models.access import Role
from seabrew.errors import NotFound

_UNMISTAKABLE = "23456789abcdefghjkmnpqrstuvwxyz"


def role_of(user: User | AnonymousUser) -> Role | None:
    if not isinstance(user, User) or not user.is_active:
        return None
    return given_role(user)


def given_role(user: User) -> Role | None:
    """The role that the user has while not disabled."""
    if user.is_superuser:
        return Role.ADMINISTRATOR
    role = account_of(user).role
    return Role(role) if role else None


def account_of(user: User) -> Account:
    """Unsaved for a user whom Django's own commands made."""
    try:
        return user.account
    except Account.DoesNotExist:
        return Account(user=user)


def normalise(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()


def look_up(name: str) -> User | None:
    """Letter case doesn't matter, unless two users differ in nothing else."""
    users, name = User.objects.select_related("account"), normalise(name)
    if not name.isprintable():
        return None
    return users.filter(username=name).first() or users.filter(username__iexact=name).first()


def find(name: str) -> User:
    user = look_up(name)
    if user is None:
        raise NotFound(f"No user is named {name[:150]!r}.")
    return user


def second_factor_required() -> bool:
    return AccessRules.objects.filter(second_factor_required=True).exists()


def readable_secret(groups: int) -> str:
    """For a person to read out or type. Each group holds nearly 20 bits."""
    return "-".join("".join(secrets.choice(_UNMISTAKABLE) for _ in range(4)) for _ in range(groups))
