from django.db import models
from django.utils import timezone


class Device(models.Model):
    class State(models.TextChoices):
        PENDING = "pending", "Waiting to join"
        ACTIVE = "active"
        REVOKED = "revoked"

    id = models.IntegerField(primary_key=True)
    """Random, so that a restored authority doesn't give a second device the id of one it forgot."""
    name = models.TextField()
    folded_name = models.TextField(unique=True)
    producer = models.BooleanField()
    consumer = models.BooleanField()
    state = models.CharField(max_length=8, choices=State, default=State.PENDING, db_index=True)
    attributes = models.TextField(blank=True)
    network = models.ForeignKey("authority.Network", models.PROTECT, null=True, related_name="devices")
    slot = models.IntegerField(null=True)
    expires = models.DateField(null=True, db_index=True)
    """The last day, in UTC, on which the device is valid."""
    enrolled_at = models.DateTimeField(default=timezone.now)
    joined_at = models.DateTimeField(null=True)
    revoked_at = models.DateTimeField(null=True)
    withheld_since = models.DateTimeField(null=True)

    token_key = models.CharField(max_length=64, unique=True)
    """The public half of the enrolment token, in hex."""
    token_expires_at = models.DateTimeField()
    signing_key = models.BinaryField(default=b"")
    sealing_key = models.BinaryField(default=b"")
    certificate = models.BinaryField(default=b"")
    welcome = models.BinaryField(default=b"")

    issued_attributes = models.TextField(blank=True)
    """Those of the key that works today. They trail `attributes` until a worker has caught up."""
    key_serial = models.IntegerField(default=0)
    key_due = models.BooleanField(default=False)
    """A worker has yet to issue this device's keys."""

    # As the cloud last reported them.
    key_version = models.BigIntegerField(null=True)
    last_contact = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return self.name

    @property
    def role(self) -> str:
        return "both" if self.producer and self.consumer else "producer" if self.producer else "consumer"
