import os
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest

from seabrew import errors
from seabrew.device import Device
from tests.support import remote
from tests.support.bypass import as_served, force_open
from tests.support.server import Server, eventually


@pytest.fixture
def small_disk(tmp_path):
    """The data folder on a file system of its own, where we may mount one."""
    data = tmp_path / "data"
    data.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", data]
    mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0
    yield mounted
    if mounted:
        subprocess.run(["umount", "--lazy", data], check=True)


@contextmanager
def filled(server):
    ballast = server.data / "ballast"
    with ballast.open("wb", buffering=0) as file, suppress(OSError):
        while True:
            file.write(bytes(4096))
    yield
    ballast.unlink()


@contextmanager
def without_room_to_grow(server):
    """The nearest thing that needs no privilege: no file may become longer than the longest is."""
    size = max(path.stat().st_size for path in server.data.glob("*.sqlite3*"))
    family = psutil.Process(server.process.pid).children(recursive=True)
    for limit in (size, psutil.RLIM_INFINITY):
        for process in family:
            process.rlimit(psutil.RLIMIT_FSIZE, (limit, psutil.RLIM_INFINITY))
        if limit == size:
            yield


def test_a_full_disk_refuses_loses_nothing_and_work_goes_on_once_there_is_room(small_disk, tmp_path):
    with Server(tmp_path) as server:
        sensor = Device(server.producer("sensor").folder, patience=0)
        keeper, thief = server.consumer("keeper", "a"), server.consumer("thief", "a")
        stored = {sensor.put(b"first", "a"): b"first"}
        with (filled if small_disk else without_room_to_grow)(server):
            with pytest.raises(errors.Unreachable, match="full"):
                for _ in range(200):
                    data = os.urandom(200_000)
                    stored[sensor.put(data, "a")] = data
            attempt = server.run("revoke", "thief", "--timeout", "1")
            assert (attempt.returncode in (0, 4), b"Traceback" in attempt.stderr) == (True, False)
        assert server.remote(remote.revoke, "thief") == 1
        assert {one: message.data for one, message in keeper.get_many(stored).opened.items()} == stored
        assert force_open(thief.keyring.dk, as_served(keeper, sensor.put(b"later", "a"))) is None
        assert server.status()["records"] == len(stored) + 1
        assert server.remote(remote.query, "PRAGMA integrity_check") == [("ok",)]
        eventually(lambda: all(server.status()["health"].values()))
