import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Network",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("uid", models.BinaryField()),
                ("region", models.CharField(max_length=16)),
                ("data_rate", models.SmallIntegerField()),
                ("slots", models.IntegerField()),
                ("powers_digest", models.BinaryField()),
                ("last_slot", models.IntegerField(default=0)),
                ("version", models.BigIntegerField()),
                ("newer_version", models.BigIntegerField(default=0)),
                ("table_sequence", models.BigIntegerField(default=0)),
                ("quiet_at", models.FloatField(default=0)),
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
                    models.UniqueConstraint(fields=("peer", "sequence"), name="gateway_bridge_incoming_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="Member",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("address", models.IntegerField()),
                ("producer", models.BooleanField()),
                ("consumer", models.BooleanField()),
                ("signing_key", models.BinaryField()),
                ("sealing_key", models.BinaryField()),
                ("revoked", models.BooleanField(default=False)),
                ("table_sequence", models.BigIntegerField(default=0)),
                ("slot", models.IntegerField(null=True)),
                ("slot_key", models.BinaryField(default=b"")),
                ("key_serial", models.BigIntegerField(default=0)),
                ("nudged_at", models.FloatField(null=True)),
                ("counter", models.BigIntegerField(default=0)),
                ("counters_seen", models.BigIntegerField(default=0)),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="members",
                        to="gateway_bridge.network",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Generation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("number", models.IntegerField()),
                ("high_water", models.IntegerField(default=0)),
                ("revoked", models.BinaryField(default=b"")),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="generations",
                        to="gateway_bridge.network",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Gateway",
            fields=[
                ("eui", models.CharField(max_length=16, primary_key=True, serialize=False)),
                ("token_hash", models.CharField(max_length=64, unique=True)),
                ("token_serial", models.IntegerField()),
                ("session", models.CharField(blank=True, max_length=32)),
                ("seen_at", models.FloatField(null=True)),
                ("station", models.CharField(blank=True, max_length=100)),
                ("free_at", models.FloatField(default=0)),
                ("answers_paid_at", models.FloatField(default=0)),
                ("announce_at", models.FloatField(default=0)),
                ("refused", models.JSONField(default=dict)),
                (
                    "network",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="gateways",
                        to="gateway_bridge.network",
                    ),
                ),
            ],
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
                    models.UniqueConstraint(fields=("peer", "sequence"), name="gateway_bridge_outgoing_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="Usage",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("hour", models.BigIntegerField()),
                ("airtime", models.FloatField(default=0)),
                ("frames", models.IntegerField(default=0)),
                (
                    "gateway",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="usage",
                        to="gateway_bridge.gateway",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Exchange",
            fields=[
                (
                    "member",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        serialize=False,
                        to="gateway_bridge.member",
                    ),
                ),
                ("ticket", models.BinaryField()),
                ("count", models.IntegerField()),
                ("parts", models.BinaryField(default=b"")),
                ("request", models.BinaryField(null=True)),
                ("answer", models.BinaryField(null=True)),
                ("started_at", models.FloatField(db_index=True)),
                (
                    "gateway",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="gateway_bridge.gateway"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Frame",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("operation", models.BigIntegerField(db_index=True, null=True)),
                (
                    "priority",
                    models.SmallIntegerField(
                        choices=[(0, "Key Update"), (1, "Producer Leave"), (2, "Answer"), (3, "News")]
                    ),
                ),
                ("data", models.BinaryField()),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("sent", "Sent"),
                            ("on air", "On Air"),
                            ("unconfirmed", "Unconfirmed"),
                            ("skipped", "Skipped"),
                        ],
                        default="queued",
                        max_length=12,
                    ),
                ),
                ("attempts", models.SmallIntegerField(default=0)),
                ("due_at", models.FloatField(null=True)),
                ("created_at", models.FloatField(db_index=True)),
                ("sent_at", models.FloatField(null=True)),
                (
                    "member",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="frames",
                        to="gateway_bridge.member",
                    ),
                ),
                (
                    "gateway",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="frames",
                        to="gateway_bridge.gateway",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(
                        condition=models.Q(("due_at__isnull", False)),
                        fields=["gateway", "priority", "id"],
                        name="bridge_frames_waiting",
                    )
                ],
            },
        ),
        migrations.AddIndex(
            model_name="member",
            index=models.Index(fields=["network", "address"], name="gateway_bri_network_7baf17_idx"),
        ),
        migrations.AddIndex(
            model_name="member",
            index=models.Index(fields=["network", "table_sequence"], name="gateway_bri_network_c93657_idx"),
        ),
        migrations.AddIndex(
            model_name="member",
            index=models.Index(fields=["network", "nudged_at"], name="gateway_bri_network_ba4cbb_idx"),
        ),
        migrations.AddConstraint(
            model_name="generation",
            constraint=models.UniqueConstraint(fields=("network", "number"), name="bridge_generation_once"),
        ),
        migrations.AddConstraint(
            model_name="usage",
            constraint=models.UniqueConstraint(fields=("gateway", "hour"), name="bridge_usage_once"),
        ),
    ]
