import pytest
from asgiref.sync import async_to_sync
from django.conf import settings

from authority.access import users
from authority.access.roles import Role, socket_role
from tests.access.conftest import give_authenticator, make_user, sign_in


@pytest.fixture
def otto(site):
    return make_user("otto", Role.OPERATOR)


def role_behind(client, origin="http://localhost:9000", host="localhost:9000"):
    cookie = client.cookies[settings.SESSION_COOKIE_NAME].OutputString(attrs=[])
    headers = {"cookie": cookie, "origin": origin, "host": host}
    scope = {"headers": [(name.encode(), value.encode()) for name, value in headers.items() if value]}
    return async_to_sync(socket_role)(scope)


def test_only_this_servers_own_pages_open_a_socket(otto):
    client = sign_in("otto")
    assert role_behind(client) is Role.OPERATOR
    assert role_behind(client, settings.PUBLIC_URL, "behind-a-proxy") is Role.OPERATOR
    for origin in ("", "null", "http://localhost:9001", "http://example.org", "http://["):
        assert role_behind(client, origin) is None
    assert role_behind(client, "http://example.org", "example.org") is None


ENDINGS = {
    "signing out": lambda client, user: client.post("/sign-out/"),
    "being disabled": lambda client, user: users.change_user("ada", "otto", active=False),
    "a reset password": lambda client, user: users.reset_password("ada", "otto"),
    "a new authenticator": lambda client, user: give_authenticator(user),
    "a compulsory second factor": lambda client, user: users.require_second_factor("ada", True),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_open_socket_loses_its_role_by(otto, ending):
    client = sign_in("otto")
    cookie = client.cookies[settings.SESSION_COOKIE_NAME].value
    assert role_behind(client) is Role.OPERATOR
    ENDINGS[ending](client, otto)
    client.cookies[settings.SESSION_COOKIE_NAME] = cookie
    assert role_behind(client) is None
