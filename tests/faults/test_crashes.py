"""Something dies at a step of an operation. $SEABREW_TEST_LONG tries every step instead of a seeded one."""

import itertools
import os
import random
import signal
from contextlib import contextmanager

import httpx
import pytest
from django.db import OperationalError

from seabrew.device import Device
from tests.faults.tripwire import armed
from tests.support import remote
from tests.support.bypass import as_served, force_open
from tests.support.server import eventually

_names = (f"device-{n}" for n in itertools.count())


@pytest.fixture(scope="module")
def fleet(system):
    system.command("network", "add", "hall")
    token = system.command("token", "add", "faults", "--scopes", "devices")
    devices = system.producer("sensor"), system.consumer("keeper", "a")
    with httpx.Client(base_url=system.url, headers={"Authorization": f"Bearer {token}"}, timeout=30) as api:
        yield (*(Device(device.folder, patience=60) for device in devices), api)


def settled(system):
    waiting = "cloud_applied_at IS NULL OR bridge_applied_at IS NULL"
    sql = f"SELECT count(*) FROM authority_keyoperation WHERE {waiting}"
    return system.remote(remote.query, sql) == [(0,)]


@contextmanager
def revocation(system, sensor, keeper, api):
    thief, record = system.consumer(next(_names), "a"), sensor.put(b"secret", "a")
    before = system.status()["key_version"]

    def acknowledged():
        try:
            answer = api.post(
                "/api/v1/admin/revocations", json={"devices": [thief.name], "reason": "Stolen."}
            )
        except httpx.TransportError:
            return False
        assert answer.is_success or answer.status_code == 503, answer.text
        return answer.is_success

    yield lambda: eventually(acknowledged, 60)
    status = system.status()
    assert (status["key_version"], status["cloud_version"]) == (before + 1, before + 1)
    assert keeper.get(record) == b"secret"
    assert force_open(thief.keyring.dk, as_served(keeper, record)) is None


@contextmanager
def upload(system, sensor, keeper, api):
    before, data, ids = system.status()["records"], os.urandom(1_500_000), []
    yield lambda: ids.append(sensor.put(data, "a"))
    assert (system.status()["records"], keeper.get(ids[0])) == (before + 1, data)


@contextmanager
def reencryption(system, sensor, keeper, api):
    record, read = sensor.put(b"old", "a"), []
    system.remote(remote.rotate)
    before = system.status()["reencryptions"]
    yield lambda: read.append(keeper.get(record))
    assert (read, keeper.get(record), system.status()["reencryptions"]) == ([b"old"], b"old", before + 1)


@contextmanager
def enrolment(system, sensor, keeper, api):
    name, record = next(_names), sensor.put(b"hello", "a")
    token, folder = system.remote(remote.enroll, name, False, "a"), system.folder / name
    yield lambda: Device.join(token, folder, patience=60)
    joined = Device(folder, patience=60)
    assert (joined.get(record), joined.keyring.serial) == (b"hello", 1)


def kill_process(system, pid):
    os.kill(pid, signal.SIGKILL)


def kill_broker(system, pid):
    if hasattr(system, "broker"):
        system.broker.kill9()
        system.broker.start()
    else:
        os.kill(system.pid("broker"), signal.SIGKILL)


def flush_broker(system, pid):
    system.broker.flush()


def kill_database(system, pid):
    system.database.kill9()
    system.database.start()


def once(system, fleet, operation, fault, step):
    """Returns how many steps the operation took."""
    eventually(lambda: all(system.status()["health"].values()))
    with operation(system, *fleet) as act:
        eventually(lambda: settled(system))
        with armed(system.folder, step, lambda pid: fault(system, pid)) as steps:
            act()
            eventually(lambda: survives(settled, system), 60)
    return len(steps)


def survives(function, system):
    try:
        return function(system)
    except OperationalError:
        return False


@pytest.mark.parametrize("operation", [revocation, upload, reencryption, enrolment])
@pytest.mark.parametrize(
    ("system", "faults"),
    [
        ("embedded", [kill_process, kill_broker]),
        ("postgresql", [kill_process, kill_broker, flush_broker, kill_database]),
    ],
    indirect=["system"],
    scope="module",
    ids=["embedded", "postgresql"],
)
def test_nothing_is_lost_skipped_or_done_twice(system, fleet, faults, operation):
    count = once(system, fleet, operation, None, None)
    assert count >= 2
    trials = list(itertools.product(faults, range(count)))
    if not os.environ.get("SEABREW_TEST_LONG"):
        chance = random.Random(operation.__name__)
        trials = [(fault, chance.randrange(count)) for fault in (faults if len(faults) > 2 else faults[:1])]
    for fault, step in trials:
        # Workers that race take a step or two more than one alone, so the last steps may not come again.
        while (taken := once(system, fleet, operation, fault, step)) <= step:
            assert taken >= 2
            step = taken - 1
    print(f"{operation.__name__}: {count} steps, {len(trials)} faults")
    versions = system.remote(
        remote.query, "SELECT version FROM authority_keyoperation WHERE version > 0 ORDER BY 1"
    )
    assert [version for (version,) in versions] == list(range(1, system.status()["key_version"] + 1))
