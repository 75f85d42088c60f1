"""The whole product on the paper's curve: a real server, workers and broker, driven from the shell."""

import json

import pytest

from tests.support.server import Server

pytestmark = pytest.mark.charm


def test_a_fleet_on_charm_shares_a_record_and_revokes_a_reader(tmp_path):
    pytest.importorskip("charm.toolbox.pairinggroup", reason="Charm is not installed (docs/charm.md)")
    (tmp_path / "reading").write_bytes(b"21.5")
    with Server(tmp_path, "--suite", "charm-ss512") as server:
        server.producer("press")
        for name in ("kept", "lost"):
            server.consumer(name, "site:pisa, floor = 3")

        def device(name, *arguments):
            return server.run("device", *arguments, "--state", tmp_path / "devices" / name)

        record = (
            device("press", "put", "reading", "--policy", "site:pisa and floor >= 2").stdout.decode().strip()
        )
        assert device("lost", "get", record).stdout == b"21.5"
        server.command("revoke", "lost")
        assert device("kept", "get", record).stdout == b"21.5"
        assert device("lost", "get", record).returncode == 3
        status = json.loads(server.command("status", "--json"))
    assert "512" in status["suite"]
    assert (status["key_version"], status["stale_records"]) == (1, 0)
