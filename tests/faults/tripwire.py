"""`seabrew`, with every process stopping at each step to ask a test whether it may go on.

A step is the moment just before, or just after, a write is committed. Between two of them a crash
leaves the same state behind, so these are all the places where one can matter.
"""

import os
import re
import socket
import threading
from contextlib import contextmanager
from pathlib import Path

# Periodic housekeeping and a request's own traces would make the count of steps differ from run to run.
_WRITE = re.compile(r"\s*(INSERT|UPDATE|DELETE)\b")
_BACKGROUND = re.compile(
    r"nonce|last_contact\W+=[^,]*WHERE|contacts_until\W+=[^,]*$|cloud_sweep|last_used"
    r"|DELETE FROM \"\w+_outgoing"
)
_STEP_FILE = "tripwire"


def _step():
    try:
        port = int(Path(_STEP_FILE).read_text())
        with socket.create_connection(("127.0.0.1", port)) as test:
            test.sendall(str(os.getpid()).encode())
            test.recv(1)
    except (OSError, ValueError):
        return


def _install():
    from django.db.backends.base.base import BaseDatabaseWrapper
    from django.db.backends.utils import CursorWrapper

    execute, commit = CursorWrapper._execute_with_wrappers, BaseDatabaseWrapper.commit

    def watched_execute(cursor, sql, *arguments, **more):
        result = execute(cursor, sql, *arguments, **more)
        if _WRITE.match(sql) and not _BACKGROUND.search(sql) and (cursor.rowcount or "INSERT" in sql):
            cursor.db.wrote = cursor.db.in_atomic_block
            if not cursor.db.in_atomic_block:
                _step()
        return result

    def watched_commit(connection):
        wrote, connection.wrote = getattr(connection, "wrote", False), False
        if wrote:
            _step()
        commit(connection)
        if wrote:
            _step()

    CursorWrapper._execute_with_wrappers, BaseDatabaseWrapper.commit = watched_execute, watched_commit


@contextmanager
def armed(folder, at, fault):
    """Call `fault(pid)` while a process of the server in `folder` stands at step `at`. Yields the steps."""
    steps = []
    done = threading.Event()

    def watch():
        while not done.is_set():
            try:
                connection, _ = listener.accept()
            except TimeoutError:
                continue
            with connection:
                steps.append(int(connection.recv(20) or 0))
                if len(steps) - 1 == at:
                    fault(steps[-1])

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.05)
        (folder / _STEP_FILE).write_text(str(listener.getsockname()[1]))
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield steps
        finally:
            (folder / _STEP_FILE).unlink()
            done.set()
            watcher.join()


if __name__ == "__main__":
    from seabrew_site.cli import main

    _install()
    main()
