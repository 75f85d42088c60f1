"""Child processes that are started again when they die, and that never outlive their parent."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import current_process
from pathlib import Path

logger = logging.getLogger(__name__)

_GRACE_SECONDS = 4


@dataclass
class _Child:
    name: str
    run: Callable[[], object]
    stop_last: bool
    pid: int | None = None
    not_before: float = 0


class Family:
    """Children are forks, so they share what the parent has loaded. The parent must have no threads.

    They join the process group of a guardian, which reads a pipe from the parent and kills the group when the
    pipe closes. That happens however the parent ends, `kill -9` included.
    """

    def __init__(self, pid_folder: Path | None) -> None:
        self._children: list[_Child] = []
        self._pid_folder = pid_folder
        read, self._lifeline = os.pipe()
        script = "trap '' HUP INT TERM; read _; kill -KILL 0"
        self._guardian = subprocess.Popen(["/bin/sh", "-c", script], stdin=read, process_group=0)
        os.close(read)

    def add(self, name: str, run: Callable[[], object], stop_last: bool = False) -> None:
        """`stop_last` is for a child that the others would miss, and complain of."""
        self._children.append(_Child(name, run, stop_last))
        self._start(self._children[-1])

    def add_several(self, name: str, run: Callable[[], object], count: int) -> None:
        for number in range(1, count + 1):
            self.add(name if number == 1 else f"{name}-{number}", run)

    def tend(self) -> None:
        for child in self._children:
            if child.pid and (status := _ended(child.pid)) is not None:
                logger.warning("The %s process ended (status %d), and is started again.", child.name, status)
                child.pid = None
            if child.pid is None and time.monotonic() >= child.not_before:
                self._start(child)

    def stop(self) -> None:
        for last in (False, True):
            waiting = {child.pid for child in self._children if child.pid and child.stop_last == last}
            for pid in waiting:
                os.kill(pid, signal.SIGTERM)
            deadline = time.monotonic() + _GRACE_SECONDS
            while waiting and time.monotonic() < deadline:
                time.sleep(0.02)
                waiting = {pid for pid in waiting if _ended(pid) is None}
            for pid in waiting:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        os.close(self._lifeline)
        self._guardian.wait()
        if self._pid_folder:
            for child in self._children:
                (self._pid_folder / f"{child.name}.pid").unlink(missing_ok=True)

    def _start(self, child: _Child) -> None:
        child.not_before = time.monotonic() + 1
        sys.stdout.flush()
        sys.stderr.flush()
        child.pid = os.fork()
        if child.pid:
            # A full disk mustn't keep a process from coming back.
            with suppress(OSError):
                if self._pid_folder:
                    (self._pid_folder / f"{child.name}.pid").write_text(f"{child.pid}\n")
            return
        status = 1
        try:
            # In this order: while the child holds the pipe open, the guardian can't strike without it.
            os.setpgid(0, self._guardian.pid)
            os.close(self._lifeline)
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_DFL)
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            current_process().name = child.name
            child.run()
            status = 0
        except Exception:
            logger.exception("The %s process failed.", child.name)
        finally:
            os._exit(status)


def _ended(pid: int) -> int | None:
    found, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if found else None
