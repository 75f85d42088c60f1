from django.db import models


class AuditEntry(models.Model):
    """One change or sign-in. `digest` covers the entry and the digest before it."""

    sequence = models.BigIntegerField(primary_key=True)
    at = models.DateTimeField(db_index=True)
    actor = models.TextField()
    action = models.CharField(max_length=64, db_index=True)
    target = models.TextField(db_index=True)
    reason = models.TextField(blank=True)
    # JSON as text: a JSON column may respell what was hashed.
    before = models.TextField(blank=True)
    after = models.TextField(blank=True)
    digest = models.BinaryField()
    signature = models.BinaryField()
    """Empty, unless the entry is the last of its change."""
