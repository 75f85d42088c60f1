import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Activity",
            fields=[
                ("hour", models.BigIntegerField(primary_key=True, serialize=False)),
                ("uploads", models.BigIntegerField(default=0)),
                ("reencryptions", models.BigIntegerField(default=0)),
            ],
        ),
        migrations.CreateModel(
            name="Device",
            fields=[
                ("id", models.IntegerField(primary_key=True, serialize=False)),
                ("name", models.TextField(db_index=True)),
                ("producer", models.BooleanField()),
                ("consumer", models.BooleanField()),
                ("signing_key", models.BinaryField()),
                ("sealing_key", models.BinaryField()),
                ("certificate", models.BinaryField()),
                ("revoked_at", models.DateTimeField(null=True)),
                ("withheld_since", models.DateTimeField(null=True)),
                ("serial", models.IntegerField(default=0)),
                ("grant", models.BinaryField(default=b"")),
                ("grant_version", models.BigIntegerField(default=0)),
                ("field", models.BinaryField(default=b"")),
                ("field_version", models.BigIntegerField(default=0)),
                ("key_version", models.BigIntegerField(null=True)),
                ("last_contact", models.DateTimeField(db_index=True, null=True)),
            ],
        ),
        migrations.CreateModel(
            name="Nonce",
            fields=[
                ("id", models.CharField(max_length=100, primary_key=True, serialize=False)),
            ],
        ),
        migrations.CreateModel(
            name="Parcel",
            fields=[
                ("name", models.CharField(max_length=200, primary_key=True, serialize=False)),
                ("device_id", models.IntegerField(db_index=True, null=True)),
                ("data", models.BinaryField()),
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
            name="Policy",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("text", models.TextField()),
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
                ("version", models.BigIntegerField()),
                ("notice", models.BinaryField()),
                ("newest_seen", models.BigIntegerField(default=0)),
                ("recovered_version", models.BigIntegerField(default=0)),
                ("catching_up", models.BooleanField(default=False)),
            ],
        ),
        migrations.CreateModel(
            name="Sweep",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("total", models.BigIntegerField()),
                ("started_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("progress_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("finished_at", models.DateTimeField(null=True)),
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
                    models.UniqueConstraint(fields=("peer", "sequence"), name="cloud_incoming_once")
                ],
            },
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
                    models.UniqueConstraint(fields=("peer", "sequence"), name="cloud_outgoing_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="Record",
            fields=[
                ("number", models.BigAutoField(primary_key=True, serialize=False)),
                ("id", models.CharField(max_length=64, unique=True)),
                (
                    "kind",
                    models.CharField(
                        choices=[("data", "Data"), ("key", "Key"), ("reading", "Reading")], max_length=8
                    ),
                ),
                ("topic", models.TextField(blank=True)),
                ("size", models.IntegerField()),
                ("created_at", models.DateTimeField(null=True)),
                ("stored_at", models.DateTimeField(db_index=True, default=django.utils.timezone.now)),
                ("version", models.BigIntegerField(db_index=True, null=True)),
                ("moving", models.BinaryField()),
                ("key_id", models.BigIntegerField(null=True)),
                ("counter", models.BigIntegerField(null=True)),
                ("key_record", models.CharField(blank=True, max_length=64)),
                (
                    "policy",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="records", to="cloud.policy"
                    ),
                ),
                (
                    "producer",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="records",
                        to="cloud.device",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Piece",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("position", models.IntegerField()),
                ("data", models.BinaryField()),
                (
                    "record",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="pieces",
                        to="cloud.record",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Fetch",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("policy_id", models.BigIntegerField()),
                (
                    "device",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="fetches",
                        to="cloud.device",
                    ),
                ),
                (
                    "record",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="fetches", to="cloud.record"
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="record",
            index=models.Index(fields=["topic", "number"], name="cloud_recor_topic_5b0c44_idx"),
        ),
        migrations.AddIndex(
            model_name="record",
            index=models.Index(fields=["producer", "number"], name="cloud_recor_produce_00cceb_idx"),
        ),
        migrations.AddConstraint(
            model_name="record",
            constraint=models.UniqueConstraint(
                condition=models.Q(("key_id__isnull", False)),
                fields=("producer", "key_id", "counter"),
                name="cloud_record_counter_once",
            ),
        ),
        migrations.AddConstraint(
            model_name="piece",
            constraint=models.UniqueConstraint(fields=("record", "position"), name="cloud_piece_once"),
        ),
        migrations.AddConstraint(
            model_name="fetch",
            constraint=models.UniqueConstraint(
                fields=("device", "policy_id", "record"), name="cloud_fetch_once"
            ),
        ),
    ]
