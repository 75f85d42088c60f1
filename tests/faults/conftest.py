import sys
from contextlib import ExitStack

import pytest

from tests.support.server import Server
from tests.support.services import Postgres, Redis


@pytest.fixture(scope="module")
def system(request, tmp_path_factory):
    """A server with tripwires: `embedded`, or on `postgresql` and Redis with two of each process."""
    folder = tmp_path_factory.mktemp(request.param)
    with ExitStack() as stack:
        server = Server(folder, env={"SEABREW_DEVICE_RATE": "0"})
        if request.param == "postgresql":
            server.database = stack.enter_context(Postgres(folder))
            server.broker = stack.enter_context(Redis(folder))
            server.env["SEABREW_DATABASE_URL"] = server.database.create_database("fleet")
            server.env["SEABREW_BROKER_URL"] = server.broker.url
            server.options = ("--web-processes", "2", "--workers", "2")
        server.program = [sys.executable, "-m", "tests.faults.tripwire"]
        yield stack.enter_context(server)
