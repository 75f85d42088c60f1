"""What format version 1 wrote, which every later release must open. Never rewrite the file: add another."""

import json
from pathlib import Path

import pytest

from seabrew import abe
from seabrew.device import Device
from seabrew.wire import statements
from seabrew.wire.enrolment import JoinRequest, Token
from seabrew.wire.records import read_record

STORED = json.loads((Path(__file__).parent / "stored" / "v1.json").read_text())
OBJECTS = {name: bytes.fromhex(value) for name, value in STORED["objects"].items()}
AUTHORITY = OBJECTS["authority_key"]


@pytest.fixture
def device(tmp_path):
    for name, content in STORED["device_folder"].items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes.fromhex(content))
    return Device(tmp_path)


def test_a_devices_folder_opens_with_its_keys_and_its_queue(device):
    assert (device.name, device.keyring.version, device.keyring.serial) == ("caffè-1", 1, 1)
    assert device.queue.flush(lambda record: read_record(record).decrypt(device.keyring.dk)) == [b"queued"]


def test_the_token_and_join_request_open(device):
    token, request = Token.from_text(STORED["token"]), JoinRequest.read(OBJECTS["join_request"])
    assert (token.authority_key, token.url, token.to_text()) == (
        AUTHORITY,
        "http://127.0.0.1:8000",
        STORED["token"],
    )
    assert request.sign(token.key, device.identity.signing_key) == OBJECTS["join_request"]


def test_the_grant_and_field_give_the_current_key(device):
    sealing_key = device.identity.sealing_key
    grant = statements.KeyGrant.unseal(AUTHORITY, sealing_key, device.id, OBJECTS["grant"])
    field = statements.unseal_field(sealing_key, OBJECTS["field"])
    assert (
        abe.with_field(grant.key, field, statements.read_notice(AUTHORITY, OBJECTS["notice"]))
        == device.keyring.dk
    )


def test_each_kind_of_record_verifies_and_opens(device):
    record, key_record, reading = (read_record(OBJECTS[name]) for name in ("record", "key_record", "reading"))
    for one in (record, key_record, reading):
        one.verify(statements.Certificate.read(AUTHORITY, OBJECTS["certificate"]).signing_key)
    assert (record.decrypt(device.keyring.dk), record.topic, record.created) == (
        b"21.5",
        "hall/heat",
        1797843600,
    )
    assert (reading.decrypt(key_record.decrypt(device.keyring.dk)), reading.key_id, reading.counter) == (
        b"22.0",
        7,
        3,
    )
