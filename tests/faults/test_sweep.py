"""A sweep whose worker and broker are lost half way."""

import os
import signal

import pytest

from benchmarks import filling
from tests.support import remote
from tests.support.server import eventually

RECORDS = 12_000


@pytest.mark.parametrize("system", ["embedded"], indirect=True, scope="module")
def test_a_killed_sweep_resumes_and_updates_each_record_once(system):
    reader, record = system.consumer("reader", "a"), system.producer("sensor").put(b"x", "a")
    system.remote(filling.copy_record, record, RECORDS - 1)
    version = system.remote(remote.rotate)

    def done():
        sql = f"SELECT count(*) FROM cloud_record WHERE version = {version}"
        return system.remote(remote.query, sql)[0][0]

    system.remote(remote.sweep)
    eventually(done)
    for child in ("worker-bulk", "broker"):
        os.kill(system.pid(child), signal.SIGKILL)
    assert 0 < done() < RECORDS

    eventually(lambda: done() == RECORDS, 90)
    eventually(lambda: system.status()["sweep"]["finished"])
    assert (system.status()["reencryptions"], reader.get(record)) == (RECORDS, b"x")
    # All are copies of one record, so one that was updated twice would differ from the rest.
    assert system.remote(remote.query, "SELECT count(DISTINCT moving) FROM cloud_record") == [(1,)]
