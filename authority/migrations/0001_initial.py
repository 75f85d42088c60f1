import uuid

import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("auth", "0012_alter_user_first_name_max_length"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="AccessRules",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("second_factor_required", models.BooleanField(default=False)),
            ],
        ),
        migrations.CreateModel(
            name="Account",
            fields=[
                (
                    "user",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="account",
                        serialize=False,
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "role",
                    models.SmallIntegerField(
                        choices=[(10, "Viewer"), (20, "Operator"), (30, "Administrator")], null=True
                    ),
                ),
                ("temporary_password", models.BooleanField(default=False)),
                ("session_epoch", models.IntegerField(default=0)),
                ("second_factor_at", models.DateTimeField(null=True)),
                ("last_code_step", models.BigIntegerField(default=0)),
                ("wrong_codes", models.IntegerField(default=0)),
                ("codes_blocked_until", models.DateTimeField(null=True)),
                ("recovery_codes", models.JSONField(default=list)),
            ],
        ),
        migrations.CreateModel(
            name="AuditEntry",
            fields=[
                ("sequence", models.BigIntegerField(primary_key=True, serialize=False)),
                ("at", models.DateTimeField(db_index=True)),
                ("actor", models.TextField()),
                ("action", models.CharField(db_index=True, max_length=64)),
                ("target", models.TextField(db_index=True)),
                ("reason", models.TextField(blank=True)),
                ("before", models.TextField(blank=True)),
                ("after", models.TextField(blank=True)),
                ("digest", models.BinaryField()),
                ("signature", models.BinaryField()),
            ],
        ),
        migrations.CreateModel(
            name="Device",
            fields=[
                ("id", models.IntegerField(primary_key=True, serialize=False)),
                ("name", models.TextField()),
                ("folded_name", models.TextField(unique=True)),
                ("producer", models.BooleanField()),
                ("consumer", models.BooleanField()),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("pending", "Waiting to join"),
                            ("active", "Active"),
                            ("revoked", "Revoked"),
                        ],
                        db_index=True,
                        default="pending",
                        max_length=8,
                    ),
                ),
                ("attributes", models.TextField(blank=True)),
                ("slot", models.IntegerField(null=True)),
                ("expires", models.DateField(db_index=True, null=True)),
                ("enrolled_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("joined_at", models.DateTimeField(null=True)),
                ("revoked_at", models.DateTimeField(null=True)),
                ("withheld_since", models.DateTimeField(null=True)),
                ("token_key", models.CharField(max_length=64, unique=True)),
                ("token_expires_at", models.DateTimeField()),
                ("signing_key", models.BinaryField(default=b"")),
                ("sealing_key", models.BinaryField(default=b"")),
                ("certificate", models.BinaryField(default=b"")),
                ("welcome", models.BinaryField(default=b"")),
                ("issued_attributes", models.TextField(blank=True)),
                ("key_serial", models.IntegerField(default=0)),
                ("key_due", models.BooleanField(default=False)),
                ("key_version", models.BigIntegerField(null=True)),
                ("last_contact", models.DateTimeField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="FleetImport",
            fields=[
                ("id", models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ("actor", models.TextField()),
                ("file_name", models.TextField()),
                ("options", models.JSONField()),
                ("reason", models.TextField(blank=True)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("reading", "Reading"),
                            ("ready", "Waiting for confirmation"),
                            ("refused", "Refused"),
                            ("applying", "Importing"),
                            ("done", "Imported"),
                        ],
                        default="reading",
                        max_length=8,
                    ),
                ),
                ("step", models.TextField(blank=True)),
                ("done", models.IntegerField(default=0)),
                ("total", models.IntegerField(default=0)),
                ("error", models.TextField(blank=True)),
                ("preview", models.JSONField(null=True)),
                ("fingerprint", models.CharField(blank=True, max_length=64)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("kept_until", models.DateTimeField()),
                ("claimed_until", models.DateTimeField(default=django.utils.timezone.now)),
                ("attempts", models.IntegerField(default=0)),
            ],
        ),
        migrations.CreateModel(
            name="Network",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100, unique=True)),
                ("uid", models.BinaryField()),
                ("region", models.CharField(max_length=16)),
                ("data_rate", models.SmallIntegerField()),
                ("slots", models.IntegerField()),
                ("capacity", models.IntegerField()),
                ("last_slot", models.IntegerField(default=0)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.CreateModel(
            name="Peer",
            fields=[
                ("role", models.CharField(max_length=16, primary_key=True, serialize=False)),
                ("signing_key", models.BinaryField()),
                ("service_key", models.BinaryField()),
                ("sealing_key", models.BinaryField()),
                ("url", models.TextField(blank=True)),
                ("trust", models.BinaryField(default=b"")),
                ("sent", models.BigIntegerField(default=0)),
                ("delivered", models.BigIntegerField(default=0)),
                ("received", models.BigIntegerField(default=0)),
                ("last_received", models.BinaryField(default=b"")),
                ("delivery_error", models.TextField(blank=True)),
                ("retry_at", models.DateTimeField(null=True)),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Restoration",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("backup_at", models.DateTimeField(null=True)),
                ("hold", models.BooleanField(default=False)),
                ("skip_due", models.BooleanField(default=True)),
                ("evidence", models.TextField(blank=True)),
                ("accepted", models.BooleanField(default=False)),
            ],
        ),
        migrations.CreateModel(
            name="Secret",
            fields=[
                ("name", models.CharField(max_length=200, primary_key=True, serialize=False)),
                ("tier", models.CharField(max_length=8)),
                ("sealed", models.BinaryField()),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="State",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("suite", models.CharField(max_length=32)),
                ("version", models.BigIntegerField(default=0)),
                ("version_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("notice", models.BinaryField()),
                ("newest_seen", models.BigIntegerField(default=0)),
                ("cloud_started", models.BooleanField(default=False)),
                ("rotate_every_days", models.PositiveIntegerField(null=True)),
                ("contacts_until", models.FloatField(default=0)),
                ("audit_sequence", models.BigIntegerField(default=0)),
                (
                    "audit_digest",
                    models.BinaryField(
                        default=b"\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ApiToken",
            fields=[
                ("id", models.CharField(max_length=12, primary_key=True, serialize=False)),
                ("digest", models.CharField(max_length=64)),
                ("name", models.CharField(max_length=100)),
                ("scopes", models.JSONField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("expires_at", models.DateTimeField()),
                ("last_used_at", models.DateTimeField(null=True)),
                ("revoked_at", models.DateTimeField(null=True)),
                (
                    "owner",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="api_tokens",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="FleetFile",
            fields=[
                (
                    "upload",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="file",
                        serialize=False,
                        to="authority.fleetimport",
                    ),
                ),
                ("data", models.BinaryField()),
            ],
        ),
        migrations.CreateModel(
            name="Incoming",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("peer", models.CharField(max_length=16)),
                ("sequence", models.BigIntegerField()),
                ("kind", models.CharField(max_length=64)),
                ("sealed", models.BooleanField()),
                ("body", models.BinaryField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("error", models.TextField(blank=True)),
            ],
            options={
                "abstract": False,
                "constraints": [
                    models.UniqueConstraint(fields=("peer", "sequence"), name="authority_incoming_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="KeyOperation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("join", "Join"),
                            ("attributes", "Attribute change"),
                            ("revoke", "Revocation"),
                            ("rotate", "Rotation"),
                        ],
                        max_length=16,
                    ),
                ),
                ("actor", models.TextField()),
                ("reason", models.TextField(blank=True)),
                ("version", models.BigIntegerField(null=True, unique=True)),
                ("requested_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("started_at", models.DateTimeField(db_index=True, null=True)),
                ("executed_at", models.DateTimeField(db_index=True, null=True)),
                ("cloud_applied_at", models.DateTimeField(db_index=True, null=True)),
                ("bridge_applied_at", models.DateTimeField(null=True)),
                ("error", models.TextField(blank=True)),
                ("devices", models.ManyToManyField(related_name="operations", to="authority.device")),
            ],
        ),
        migrations.AddField(
            model_name="fleetimport",
            name="operation",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="+",
                to="authority.keyoperation",
            ),
        ),
        migrations.CreateModel(
            name="Gateway",
            fields=[
                ("eui", models.CharField(max_length=16, primary_key=True, serialize=False)),
                ("token_serial", models.IntegerField(default=1)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="gateways",
                        to="authority.network",
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="device",
            name="network",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="devices",
                to="authority.network",
            ),
        ),
        migrations.CreateModel(
            name="Outgoing",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("peer", models.CharField(max_length=16)),
                ("sequence", models.BigIntegerField()),
                ("kind", models.CharField(max_length=64)),
                ("sealed", models.BooleanField()),
                ("body", models.BinaryField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "constraints": [
                    models.UniqueConstraint(fields=("peer", "sequence"), name="authority_outgoing_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="SlotReservation",
            fields=[
                (
                    "device",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="authority.device",
                    ),
                ),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="reservations",
                        to="authority.network",
                    ),
                ),
            ],
        ),
    ]
