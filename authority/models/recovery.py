from typing import ClassVar

from django.db import models


class Restoration(models.Model):
    """At most one row: this authority was restored from a backup, or was shown to be an old copy."""

    backup_at = models.DateTimeField(null=True)
    """Unknown if the database was put back by other means than `seabrew restore`."""
    hold = models.BooleanField(default=False)
    """The operator wants nothing served until the recovery."""
    skip_due = models.BooleanField(default=True)
    """The next key version must leap over all that the forgotten history can have used."""
    evidence = models.TextField(blank=True)
    """What shows that the fleet went on after the backup."""
    accepted = models.BooleanField(default=False)
    """An operator has said that nothing was lost. Evidence overrules that."""

    objects: ClassVar[models.Manager["Restoration"]] = models.Manager()
