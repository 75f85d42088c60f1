"""Chromium on a real server, whose commands run as processes of their own."""

import json
import re
import sqlite3
from contextlib import closing

import httpx
import pytest
from playwright.sync_api import expect

from tests.access.conftest import PASSWORD, timed_code

MARKUP = "<img src=x onerror=alert(1)>"


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).first.click()


def type_in(page, *texts):
    """By keyboard alone, from the page's first field."""
    page.locator("main input:visible").first.focus()
    for number, text in enumerate(texts):
        if number:
            page.keyboard.press("Tab")
        page.keyboard.insert_text(text)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def shown(page, label):
    return page.get_by_role("group", name=label, exact=True).inner_text()


@pytest.fixture(scope="module")
def admin_cookies(server):
    with httpx.Client(base_url=server.url, timeout=40) as client:
        csrf = client.get("/sign-in/").cookies["csrftoken"]
        form = {"username": "admin", "password": server.password, "csrfmiddlewaretoken": csrf}
        client.post("/sign-in/", data=form)
        return [{"name": name, "value": value, "url": server.url} for name, value in client.cookies.items()]


@pytest.fixture
def admin(server, open_tab, admin_cookies):
    tab = open_tab(server.url)
    tab.context.add_cookies(admin_cookies)
    tab.page.on("dialog", lambda dialog: dialog.accept())
    return tab


def test_a_new_user_gets_from_a_temporary_password_to_signing_in_with_a_code(server, admin, open_tab):
    page = admin.page
    page.goto("/users/add/")
    page.get_by_label("User name").fill("nina")
    admin.inspect("user-add")
    press(page, "Add user")
    temporary = shown(page, "Temporary password")
    admin.inspect("user-password")

    nina = open_tab(server.url)
    own = nina.page
    own.goto("/account/")
    type_in(own, "nina", "wrong")
    expect(own.get_by_role("alert")).to_have_text("The name or the password is wrong.")
    nina.inspect("sign-in")
    own.get_by_label("User name").clear()
    type_in(own, "nina", temporary)
    nina.inspect("password")
    type_in(own, temporary, PASSWORD, PASSWORD)
    own.goto("/account/")
    press(own, "Set up an authenticator")
    nina.inspect("second-factor")
    secret = shown(own, "Key")
    type_in(own, timed_code(secret), PASSWORD)
    assert len(shown(own, "Recovery codes").split()) == 10
    nina.inspect("recovery-codes")
    press(own, "I have saved them")
    nina.inspect("account")

    press(own, "Sign out")
    type_in(own, "nina", PASSWORD)
    nina.inspect("code")
    type_in(own, timed_code(secret, 1))
    expect(own.get_by_role("link", name="Audit log")).to_be_visible()
    expect(own.get_by_role("link", name="API tokens")).to_have_count(0)
    nina.allow("status of 403")
    own.goto("/users/")
    expect(own.get_by_text("This takes the administrator role.")).to_be_visible()
    nina.inspect("forbidden")

    page.goto("/users/")
    admin.inspect("users")
    press(page, "nina")
    admin.inspect("user")
    press(page, "Disable")
    own.goto("/account/")
    expect(own.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_token_from_the_console_works_in_swagger_ui_until_it_is_revoked(server, admin):
    page = admin.page
    page.goto("/api-tokens/add/")
    page.get_by_label("Name").fill(MARKUP)
    admin.inspect("token-add")
    press(page, "Make token")
    secret = shown(page, "Token")
    admin.inspect("token-secret")

    page.goto("/api/docs/#/admin: tokens/getOwnToken")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator("#auth-bearer-value").fill(secret)
    page.keyboard.press("Enter")
    page.locator(".close-modal").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"owner": "admin"')
    admin.screenshot("swagger")

    page.goto("/api-tokens/")
    expect(page.get_by_role("rowheader").first).to_contain_text(MARKUP)
    admin.inspect("tokens")
    press(page, "Revoke")
    answer = httpx.get(f"{server.url}/api/v1/admin/token", headers={"Authorization": f"Bearer {secret}"})
    assert answer.status_code == 401


def test_a_change_by_a_shell_token_is_found_in_the_log_and_tampering_is_too(server, admin, tmp_path):
    headers = {"Authorization": f"Bearer {server.command('token', 'add', 'ci', '--scopes', 'devices')}"}
    with httpx.Client(base_url=f"{server.url}/api/v1/admin/", headers=headers, timeout=40) as api:
        api.post("devices", json={"name": MARKUP, "role": "consumer", "attributes": ["site:pisa"]})
        done = api.post("revocations?wait=30", json={"devices": [MARKUP], "reason": f"Stolen {MARKUP}"})
    assert (done.status_code, done.json()["operation"]["version"]) == (200, 1)

    page = admin.page
    page.goto("/audit/")
    admin.inspect("audit")
    type_in(page, "stolen revoked")
    expect(page.locator("tbody tr")).to_have_text([re.compile(re.escape(f"Stolen {MARKUP}"))])
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 2

    checkpoint = tmp_path / "checkpoint.json"
    checkpoint.write_text(server.command("audit", "checkpoint"))
    assert "intact" in server.command("audit", "verify")
    with closing(sqlite3.connect(server.data / "seabrew.sqlite3", timeout=20)) as database, database:
        database.execute("UPDATE authority_auditentry SET reason = '' WHERE action = 'device.revoke'")
    verdict = server.run("audit", "verify", "--json", "--checkpoint", checkpoint)
    (problem,) = json.loads(verdict.stdout)["problems"]
    assert (verdict.returncode, json.loads(verdict.stdout)["checkpoints"]) == (1, 1)

    press(page, "Verify")
    page.get_by_label("An earlier checkpoint").set_input_files(checkpoint)
    press(page, "Verify now")
    expect(page.get_by_role("alert")).to_contain_text(problem)
    admin.inspect("audit-verify")


def test_the_shell_recovers_an_administrator(server, open_tab):
    tab = open_tab(server.url).sign_in("rescue", server.command("user", "recover", "rescue"))
    expect(tab.page.get_by_role("heading", name="Choose a password")).to_be_visible()
