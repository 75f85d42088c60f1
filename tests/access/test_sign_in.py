import base64
import json
from datetime import timedelta

import pytest
from axes.models import AccessAttempt
from django.conf import settings
from django.contrib.sessions.models import Session
from django.db import connection
from django.test import Client
from django.utils import timezone

from authority.access import second_factor, users
from authority.access.roles import Role
from authority.models import AuditEntry
from tests.access.conftest import PASSWORD, give_authenticator, is_in, last_entry, sign_in, timed_code

pytestmark = pytest.mark.usefixtures("cast")


@pytest.fixture
def later(monkeypatch):
    def move_on(**span):
        then = timezone.now() + timedelta(**span)
        monkeypatch.setattr(timezone, "now", lambda: then)
        monkeypatch.setattr("axes.handlers.proxy.now", lambda: then)

    return move_on


def with_code(name, code, address="127.0.0.1"):
    client = sign_in(name, address=address)
    client.answer = client.post("/sign-in/code/", {"code": code})
    return client


def whole_database():
    with connection.cursor() as cursor:
        rows = [
            cursor.execute(f"SELECT * FROM {t}").fetchall() for t in connection.introspection.table_names()
        ]
    return repr([rows, [session.get_decoded() for session in Session.objects.all()]])


def test_signing_in_and_out_is_audited_with_the_address():
    client = sign_in(" Vera ", address="192.0.2.7")
    assert is_in(client)
    assert last_entry() == ("vera", "session.sign-in", "vera")
    assert json.loads(AuditEntry.objects.latest("sequence").after)["address"] == "192.0.2.7"
    cookie = client.cookies[settings.SESSION_COOKIE_NAME].value
    client.post("/sign-out/")
    assert last_entry() == ("vera", "session.sign-out", "vera")
    client.cookies[settings.SESSION_COOKIE_NAME] = cookie
    assert not is_in(client)


def test_a_wrong_name_a_wrong_password_and_a_disabled_user_get_the_same_answer():
    users.change_user("ada", "otto", active=False)
    attempts = [sign_in("nobody"), sign_in("vera", "wrong"), sign_in("otto")]
    assert {str(client.answer.context["form"].errors) for client in attempts} == {
        str(attempts[0].answer.context["form"].errors)
    }
    assert not any(map(is_in, attempts))
    assert last_entry() == ("anonymous", "session.refused", "otto")


def test_invented_names_are_stored_nowhere_and_do_not_fill_the_log(caplog):
    for number in range(3):
        sign_in(f"typed-my-secret-{number}", "typed-my-secret")
    assert AuditEntry.objects.filter(action="session.refused").count() == 1
    assert "typed-my-secret" not in whole_database() + caplog.text


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/audit/?q=a", "/audit/?q=a"),
        ("//example.org/", "/"),
        ("/%5Cexample.org", "/"),
        ("users", "/"),
        ("/%0A", "/"),
    ],
)
def test_sign_in_leads_only_to_pages_of_this_server(client, wanted, reached):
    assert client.post(f"/sign-in/?next={wanted}", {"username": "vera", "password": PASSWORD}).url == reached


def test_a_form_without_its_csrf_token_is_refused():
    answer = Client(enforce_csrf_checks=True).post("/sign-in/", {"username": "vera", "password": PASSWORD})
    assert answer.status_code == 403
    assert "Nothing was changed" in answer.text


def test_a_session_ends_twelve_hours_after_it_began_however_busy(later):
    client = sign_in("vera")
    later(hours=11)
    assert client.get("/account/second-factor/").status_code == 200
    later(hours=1, minutes=1)
    assert not is_in(client)


def test_five_failures_lock_out_one_name_at_one_address_for_a_while(later):
    statuses = [
        sign_in(name, "wrong").answer.status_code for name in ("vera", "VERA", "Vera", "vera ", "vera")
    ]
    assert statuses == [200, 200, 200, 200, 429]
    assert last_entry() == ("anonymous", "session.lockout", "vera")
    assert not is_in(sign_in("vera"))
    assert is_in(sign_in("otto"))
    assert is_in(sign_in("vera", address="192.0.2.7"))
    later(minutes=14)
    assert not is_in(sign_in("vera"))
    later(minutes=2)
    assert is_in(sign_in("vera"))


def test_an_administrator_sees_a_lockout_and_ends_it(cast):
    for _ in range(5):
        sign_in("vera", "wrong")
    ada = sign_in("ada")
    assert ada.get("/users/").text.count("Locked out") == 1
    ada.post(f"/users/{cast[Role.VIEWER].pk}/act/", {"action": "unlock"})
    assert is_in(sign_in("vera"))


def test_signing_in_forgets_earlier_failures():
    sign_in("vera", "wrong")
    sign_in("vera")
    assert not AccessAttempt.objects.exists()


def test_with_an_authenticator_the_password_alone_opens_nothing(cast):
    earlier = sign_in("vera")
    secret, _ = give_authenticator(cast[Role.VIEWER])
    assert not is_in(earlier)
    assert not is_in(sign_in("vera"))
    assert Client().post("/sign-in/code/", {"code": timed_code(secret, 1)}).url.startswith("/sign-in/?")
    assert is_in(with_code("vera", timed_code(secret, 1)))


def test_a_code_works_once_and_only_near_its_time(cast, later):
    secret, _ = give_authenticator(cast[Role.VIEWER])
    later(minutes=5)
    assert not is_in(with_code("vera", timed_code(secret, -2)))
    assert not is_in(with_code("vera", timed_code(secret, 2)))
    code = timed_code(secret)
    assert is_in(with_code("vera", f"{code[:3]} {code[3:]}"))
    assert not is_in(with_code("vera", code))


def test_a_recovery_code_works_once_and_only_for_its_owner(cast):
    _, codes = give_authenticator(cast[Role.VIEWER])
    give_authenticator(cast[Role.OPERATOR])
    assert not is_in(with_code("otto", codes[0]))
    assert is_in(with_code("vera", codes[0].upper().replace("-", " ")))
    assert "recovery code" in AuditEntry.objects.latest("sequence").after
    assert not is_in(with_code("vera", codes[0]))


def test_the_wait_for_a_code_ends_with_time_or_a_new_password(cast, later):
    _, codes = give_authenticator(cast[Role.VIEWER])
    slow = sign_in("vera")
    later(minutes=6)
    assert slow.post("/sign-in/code/", {"code": codes[0]}).url.startswith("/sign-in/?")
    overtaken = sign_in("vera")
    users.reset_password("ada", "vera")
    assert overtaken.post("/sign-in/code/", {"code": codes[0]}).url.startswith("/sign-in/?")


def test_wrong_codes_count_towards_the_lockout_though_the_password_is_right(cast):
    _, codes = give_authenticator(cast[Role.VIEWER])
    waiting = sign_in("vera")
    assert [with_code("vera", "wrong").answer.status_code for _ in range(5)] == [200, 200, 200, 200, 429]
    assert waiting.post("/sign-in/code/", {"code": codes[0]}).status_code == 429


def test_guessing_codes_from_many_addresses_is_stopped_too(cast, later):
    _, codes = give_authenticator(cast[Role.VIEWER])
    for number in range(second_factor.WRONG_CODES_LIMIT):
        with_code("vera", "wrong", f"192.0.2.{number}")
    assert with_code("vera", codes[0], "192.0.2.99").answer.status_code == 429
    later(minutes=16)
    assert is_in(with_code("vera", codes[0], "192.0.2.99"))


def test_a_copy_of_the_database_holds_no_secret_code_or_cookie(cast):
    secret, codes = give_authenticator(cast[Role.VIEWER])
    with_code("vera", codes[1] + "x")
    client = with_code("vera", codes[0], "192.0.2.7")
    raw, stored = base64.b32decode(secret), whole_database()
    cookie = client.cookies[settings.SESSION_COOKIE_NAME].value
    for text in (secret, raw.hex(), repr(raw)[3:-2], cookie, *codes, *(c.replace("-", "") for c in codes)):
        assert text not in stored
    client.cookies[settings.SESSION_COOKIE_NAME] = Session.objects.latest("expire_date").pk
    assert not is_in(client)
