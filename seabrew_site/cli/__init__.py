"""The `seabrew` command. Each module of this package with an `app` adds its commands.

They import what is heavy inside the command, so that `--help` and the device's commands need no Django.
"""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules
from typing import Annotated

import typer

from seabrew import errors

_EXIT_STATUSES: dict[type[errors.SeabrewError], int] = {
    errors.InvalidData: 2,
    errors.PolicyError: 2,
    errors.NotFound: 2,
    errors.Conflict: 2,
    errors.AccessDenied: 3,
    errors.Unreachable: 4,
    errors.SeabrewError: 1,
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("seabrew"))
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """A key authority for IoT fleets. Server and operator commands use the data folder $SEABREW_DATA.

    Exit status: 0 done, 2 bad input, 3 denied or revoked, 4 unreachable, 1 other.
    """


def build() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        context_settings={"max_content_width": 120},
        # The boxed help shows each flag as if it took a value.
        rich_markup_mode=None,
        # Typer's own tracebacks print local variables, and those may be secrets.
        pretty_exceptions_enable=False,
    )
    for found in iter_modules(__path__):
        if commands := getattr(import_module(f"{__name__}.{found.name}"), "app", None):
            app.add_typer(commands)
    return app


def main() -> None:
    try:
        build()(prog_name="seabrew")
    except errors.SeabrewError as error:
        _fail(
            str(error), next(_EXIT_STATUSES[kind] for kind in type(error).__mro__ if kind in _EXIT_STATUSES)
        )
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.", 1)
    except Exception as error:
        database = sys.modules.get("django.db")
        if database is None or not isinstance(error, database.OperationalError):
            raise
        _fail(f"The database is down, busy or full: {str(error).partition(os.linesep)[0]}", 4)


def _fail(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
