import json

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command

from authority.access import accounts, users
from authority.access.roles import Role, role_of
from authority.models import ApiToken, AuditEntry
from seabrew.errors import Conflict, InvalidData
from tests.access.conftest import Api, give_authenticator, is_in, last_entry, sign_in

pytestmark = pytest.mark.usefixtures("cast")

LOSSES = {
    "demoted": lambda: users.change_user("ada", "ada", role=Role.OPERATOR),
    "disabled": lambda: users.change_user("ada", "ada", active=False),
    "removed": lambda: users.remove_user("ada", "ada"),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_the_last_administrator_who_can_sign_in_stays(loss):
    User.objects.create_superuser("no-password")
    User.objects.create_superuser("disabled", password="x", is_active=False)
    entries = AuditEntry.objects.count()
    with pytest.raises(Conflict, match="last administrator"):
        LOSSES[loss]()
    assert (role_of(accounts.find("ada")), AuditEntry.objects.count()) == (Role.ADMINISTRATOR, entries)
    users.change_user("ada", "otto", role=Role.ADMINISTRATOR)
    LOSSES[loss]()
    assert sign_in("ada").get("/users/").status_code != 200


def test_the_page_says_why_the_last_administrator_stays(cast):
    ada, page = sign_in("ada"), f"/users/{cast[Role.ADMINISTRATOR].pk}/"
    assert "last administrator" in ada.post(page, {"role": "viewer"}).text
    assert "last administrator" in ada.post(f"{page}act/", {"action": "remove"}, follow=True).text


def test_a_new_role_holds_from_the_next_request_and_is_audited(cast):
    otto, ada = sign_in("otto"), sign_in("ada")
    assert otto.get("/users/").status_code == 403
    ada.post(f"/users/{cast[Role.OPERATOR].pk}/", {"role": "administrator", "reason": "Holiday cover"})
    assert otto.get("/users/").status_code == 200
    entry = AuditEntry.objects.latest("sequence")
    assert (entry.actor, entry.target, entry.reason) == ("ada", "otto", "Holiday cover")
    assert [json.loads(side)["role"] for side in (entry.before, entry.after)] == ["operator", "administrator"]


def test_enabling_a_user_again_revives_tokens_but_no_session(cast):
    otto, api = sign_in("otto"), Api.of(cast[Role.OPERATOR], "read")
    users.change_user("ada", "otto", active=False)
    assert "disabled" in api("GET", "token", status=401)["detail"]
    users.change_user("ada", "otto", active=True)
    assert not is_in(otto)
    assert api("GET", "token")["owner"] == "otto"


def test_a_removed_user_takes_their_tokens_along(cast):
    Api.of(cast[Role.OPERATOR], "read")
    users.remove_user("ada", "otto")
    assert (ApiToken.objects.count(), last_entry()) == (0, ("ada", "user.remove", "otto"))


def test_a_reset_password_ends_sessions_and_stays_out_of_the_log(cast):
    otto = sign_in("otto")
    page = sign_in("ada").post(f"/users/{cast[Role.OPERATOR].pk}/act/", {"action": "reset-password"})
    password = page.context["invited"].password
    assert page["Cache-Control"] == "no-store"
    assert not is_in(otto)
    assert sign_in("otto", password).get("/audit/").url == "/account/password/"
    assert password not in repr(list(AuditEntry.objects.values()))


@pytest.mark.parametrize("name", ["", "two words", "shell:root", "System", "<b>", "-x", "x" * 151, "VERA"])
def test_a_name_that_could_pass_for_another_actor_is_refused(name):
    with pytest.raises((InvalidData, Conflict)):
        users.add_user("ada", name, Role.VIEWER)


def test_recovery_clears_all_that_kept_an_administrator_out(cast):
    give_authenticator(cast[Role.VIEWER])
    for _ in range(5):
        sign_in("vera", "wrong")
    users.change_user("ada", "vera", active=False)
    for name in ("vera", "nobody-yet"):
        password = users.recover("shell:root", name).password
        assert sign_in(name, password).get("/users/").url == "/account/password/"
        assert role_of(accounts.find(name)) is Role.ADMINISTRATOR


def test_djangos_own_commands_work_and_are_audited(monkeypatch):
    monkeypatch.setenv("DJANGO_SUPERUSER_PASSWORD", "first long passphrase")
    call_command("createsuperuser", username="root", email="", interactive=False, verbosity=0)
    assert last_entry()[1:] == ("user.add", "root")
    monkeypatch.setattr("getpass.getpass", lambda prompt: "second long passphrase")
    call_command("changepassword", "root")
    assert last_entry()[1:] == ("user.password", "root")
    assert sign_in("root", "second long passphrase").get("/users/").status_code == 200
