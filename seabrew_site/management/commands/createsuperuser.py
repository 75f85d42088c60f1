from typing import Any

from django.contrib.auth.management.commands import createsuperuser
from django.contrib.auth.models import User

from authority import audit
from authority.models import State
from seabrew_site.cli.common import actor


class Command(createsuperuser.Command):
    def handle(self, *args: Any, **options: Any) -> None:
        super().handle(*args, **options)
        # Straight after `migrate` there is no log yet, nor a key to sign it.
        if State.objects.exists():
            name = options["username"] or User.objects.filter(is_superuser=True).latest("pk").username
            audit.record(actor(), "user.add", name, after={"role": "administrator", "active": True})
