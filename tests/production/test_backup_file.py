import io
import os
import shutil
import unicodedata
from contextlib import closing
from pathlib import Path

import pytest
from django.conf import settings
from typer.testing import CliRunner

from seabrew import errors
from seabrew_site import cli
from seabrew_site.backup import archive, restoring, tables
from seabrew_site.backup.archive import Archive
from seabrew_site.backup.taking import take_backup
from tests.production.hosts import PASSPHRASE, later_release, rotate_and_read, running
from tests.production.stored import make
from tests.support import remote
from tests.support.server import Server, eventually

ITEMS = [{"first": 1}, {"rows": [os.urandom(40_000)]}, {"last": None}]
STORED = sorted(path.parent for path in Path(make.__file__).parent.glob("*/backup"))


@pytest.fixture(scope="module")
def whole():
    file = io.BytesIO()
    archive.write(file, "pèsca " + PASSPHRASE, ITEMS)
    return file.getvalue()


def test_a_passphrase_opens_it_however_its_accents_are_composed(whole):
    opened = Archive(io.BytesIO(whole), unicodedata.normalize("NFD", "pèsca " + PASSPHRASE))
    assert list(opened.items()) == ITEMS
    assert ITEMS[1]["rows"][0][:16] not in whole


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not a SEA-BREW backup"),
        (lambda data: data.replace(b"\n", b"\r\n"), "not a SEA-BREW backup"),
        (lambda data: data[:20], "cut short"),
        (lambda data: flipped(data, 16), "later release"),
        (lambda data: flipped(data, 20), "passphrase is wrong, or the start"),
        (lambda data: flipped(data, 30_000), "damaged or cut short"),
        (lambda data: data[: 33 + 56 + 2 * (16_384 + 16)], "damaged or cut short"),
        (lambda data: data + b"\n", "damaged or cut short"),
    ],
)
def test_a_damaged_file_is_refused_and_nothing_is_made(whole, tmp_path, monkeypatch, spoil, cause):
    (tmp_path / "backup").write_bytes(spoil(whole))
    monkeypatch.setenv("SEABREW_PASSPHRASE", "pèsca " + PASSPHRASE)
    monkeypatch.setenv("SEABREW_DATA", str(tmp_path / "data"))
    monkeypatch.setattr(os, "umask", lambda _: 0)
    refusal = CliRunner().invoke(cli.build(), ["restore", str(tmp_path / "backup")]).exception
    assert (type(refusal), cause in str(refusal)) == (errors.InvalidData, True)
    assert [path.name for path in tmp_path.iterdir()] == ["backup"]


def test_a_backup_replaces_only_a_backup_and_a_failed_one_not_even_that(site, tmp_path, monkeypatch):
    (folder := tmp_path / "backups").mkdir()
    (folder / "notes").write_text("mine")
    for path in (folder / "notes", folder, folder / "missing" / "backup"):
        with pytest.raises(errors.InvalidData, match=str(path)):
            take_backup(path, PASSPHRASE)
    take_backup(folder / "backup", PASSPHRASE)
    good = (folder / "backup").read_bytes()
    monkeypatch.setattr(tables, "dump", lambda models: (1 / 0 for _ in models))
    with pytest.raises(ZeroDivisionError):
        take_backup(folder / "backup", PASSPHRASE)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {"notes": b"mine", "backup": good}
    assert (folder / "backup").stat().st_mode & 0o777 == 0o600


def test_what_cannot_be_restored_here_is_refused_before_anything_is_written(site, tmp_path):
    take_backup(tmp_path / "backup", PASSPHRASE)
    before = sorted(settings.DATA.rglob("*"))
    with (tmp_path / "backup").open("rb") as file:
        backup = Archive(file, PASSPHRASE)
        manifest = backup.verify()
        for change, cause in [
            ({"migrations": [["cloud", "9999_future"]]}, "later release"),
            ({"roles": ["cloud"]}, "SEABREW_ROLES"),
            ({"created": manifest["created"] + 86_400}, "clock"),
            ({"keys": {"worker": [bytes(32)], "service": [bytes(32)]}}, "empty folder"),
            ({}, "holds an installation"),
        ]:
            with pytest.raises(errors.SeabrewError, match=cause):
                restoring.restore("tester", backup, manifest | change)
    assert sorted(settings.DATA.rglob("*")) == before


@pytest.mark.parametrize("stored", STORED, ids=lambda folder: folder.name)
def test_the_backup_of_each_release_still_restores_and_its_devices_still_read(stored, tmp_path):
    server = Server(tmp_path, env={"SEABREW_PASSPHRASE": "wrong"} | later_release(tmp_path / "later"))
    wrong = server.run("restore", stored / "backup")
    assert (wrong.returncode, b"passphrase is wrong" in wrong.stderr) == (2, True)
    assert not server.data.exists()
    server.env["SEABREW_PASSPHRASE"] = make.PASSPHRASE
    with running(server, "restore", stored / "backup") as cut_off:
        log = server.data / "seabrew.sqlite3-wal"
        eventually(lambda: log.exists() and log.stat().st_size > 50_000)
        cut_off.kill()
    assert b"was cut off" in server.run("serve", "--port", 0).stderr
    done = server.run("restore", stored / "backup")
    assert (done.returncode, b"seabrew recover" in done.stderr) == (0, True), done.stderr
    alice, bob = (shutil.copytree(stored / name, tmp_path / name) for name in ("alice", "bob"))
    with closing(server.remote) as operator:
        assert operator(rotate_and_read, alice) == make.DATA
        assert operator(remote.query, "SELECT DISTINCT label FROM cloud_record") == [("data",)]
        with pytest.raises(errors.Revoked):
            operator(rotate_and_read, bob)
