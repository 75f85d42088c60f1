import getpass
from typing import Any

from django.contrib.auth.management.commands import changepassword

from authority import audit
from authority.models import State
from seabrew_site.cli.common import actor


class Command(changepassword.Command):
    def handle(self, *args: Any, **options: Any) -> str | None:
        result = super().handle(*args, **options)
        if State.objects.exists():
            audit.record(actor(), "user.password", options["username"] or getpass.getuser())
        return result
