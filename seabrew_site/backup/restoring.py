"""Bringing a verified backup back. Nothing can start on it until it is whole, and marked as restored."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction

from courier import database, streams, vault
from courier.office import AUTHORITY, CLOUD, OFFICES
from seabrew.errors import Conflict
from seabrew.files import write_atomically
from seabrew.wire.http_signatures import CLOCK_TOLERANCE
from seabrew_site import installation
from seabrew_site.backup import tables
from seabrew_site.backup.archive import Archive, Item
from seabrew_site.backup.taking import FILES, sync_folder
from seabrew_site.folder import update_config
from seabrew_site.launcher.claims import claim_folder


def restore(actor: str, backup: Archive, manifest: Item, hold: bool = False) -> None:
    if manifest["roles"] != settings.ROLES:
        raise Conflict(
            f"The backup holds {', '.join(manifest['roles'])}. Unset $SEABREW_ROLES, or name those."
        )
    if time.time() < manifest["created"] - CLOCK_TOLERANCE:
        raise Conflict(
            "This host's clock is earlier than the backup. New key versions rest on it: set it first."
        )
    migrations, files = tables.known(manifest["migrations"], "The backup"), _files(manifest)
    _check_empty(files)
    claim_folder(settings.DATA)
    with ExitStack() as undo:
        for path, content in files.items():
            if not path.exists():
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                undo.callback(path.unlink, missing_ok=True)
                write_atomically(path, content)
        trust = str(settings.DATA / "certificate.pem") if manifest["pinned"] else ""
        undo.callback((settings.DATA / "config.json").unlink, missing_ok=True)
        update_config(settings.DATA, roles=",".join(settings.ROLES), url=manifest["url"], trust=trust)
        with transaction.atomic() if database.is_postgres() else _sqlite_aside():
            tables.create(migrations)
            with transaction.atomic():
                tables.load(tables.models_at(migrations), islice(backup.items(), 1, None))
            call_command("migrate", verbosity=0, interactive=False)
            installation.check_keys()
            mark_restored(actor, datetime.fromtimestamp(manifest["created"], UTC), hold)
        undo.pop_all()


def mark_restored(actor: str, backup_at: datetime | None, hold: bool) -> None:
    """Tell each role that numbers it has given out, and changes it has made, may be forgotten."""
    with transaction.atomic():
        if AUTHORITY in OFFICES:
            from authority.recovery import evidence

            evidence.mark_restored(actor, backup_at, hold)
        if CLOUD in OFFICES:
            from cloud import restoration

            restoration.mark_restored(hold)
        for office in OFFICES.values():
            streams.leap_after_restore(office)


def _files(manifest: Item) -> dict[Path, bytes]:
    files = {settings.DATA / name: manifest["files"][name] for name in FILES if name in manifest["files"]}
    return files | {vault.key_file(tier): vault.key_lines(manifest["keys"][tier]) for tier in vault.Tier}


def _check_empty(files: dict[Path, bytes]) -> None:
    """Files that are the backup's own may be there, from an attempt that was cut off or a lost database."""
    if (settings.DATA / "seabrew.sqlite3").exists():
        raise Conflict(f"{settings.DATA} holds an installation. Set $SEABREW_DATA to an empty folder.")
    for path, content in files.items():
        if path.exists() and path.read_bytes().split() != content.split():
            raise Conflict(f"{path} is there already, and is not the backup's. Restore into an empty folder.")
    if database.is_postgres() and connection.introspection.table_names():
        raise Conflict("The database that $SEABREW_DATABASE_URL names has tables. Give it an empty one.")


@contextmanager
def _sqlite_aside() -> Iterator[None]:
    """SQLite can't migrate inside a transaction, so the database is built under another name."""
    final = connection.settings_dict["NAME"]
    aside = final.with_name("restoring.sqlite3")

    def clear() -> None:
        connection.close()
        for path in final.parent.glob(f"{aside.name}*"):
            path.unlink()

    clear()
    aside.touch(mode=0o600)
    connection.settings_dict["NAME"] = aside
    try:
        yield
        # Closing the last connection moves the log into the file.
        connection.close()
        for suffix in ("-wal", "-shm"):
            final.with_name(final.name + suffix).unlink(missing_ok=True)
        aside.rename(final)
        sync_folder(final.parent)
    finally:
        clear()
        connection.settings_dict["NAME"] = final
