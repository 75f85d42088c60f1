"""Setting up, starting processes, and looking after them until told to stop."""

import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path

import django

from seabrew.errors import InvalidData, NotFound, SeabrewError
from seabrew.pairing import get_suite
from seabrew_site import folder as data
from seabrew_site.launcher import claims
from seabrew_site.launcher.family import Family
from seabrew_site.launcher.listening import Address, listen

_START_SECONDS = 90


@dataclass(frozen=True)
class Options:
    address: Address = field(default_factory=Address)
    demo: bool = False
    suite: str | None = None
    web_processes: int = 1
    workers: int = 1
    """For each queue."""


def serve(options: Options) -> None:
    """Everything, set up on the first run."""
    if options.suite:
        get_suite(options.suite)
    folder = _enter(options.demo)
    claims.claim_folder(folder)
    listener = listen(options.address, folder)
    _load()
    from django.conf import settings

    from courier import jobs
    from seabrew_site import installation
    from seabrew_site.launcher import processes

    installation.set_up(options.suite)
    password = installation.first_sign_in()
    with _supervised(folder / "run") as (family, stopping):
        if settings.EMBEDDED_BROKER:
            path = data.broker_socket(settings.DATA)
            processes.prepare_broker(path)
            family.add("broker", partial(processes.broker, path), stop_last=True)
        _prepare_to_fork()
        _wait_for(["broker"], family, stopping)
        family.add_several("web", partial(processes.web, listener), options.web_processes)
        for queue in jobs.Queue:
            family.add_several(f"worker-{queue}", partial(processes.worker, [queue.value]), options.workers)
        family.add("scheduler", processes.scheduler)
        _wait_for(list(jobs.health()), family, stopping)
        if not stopping():
            _greet(listener.url, folder, password)
            if options.demo:
                family.add("demo", lambda: import_module("seabrew_site.demo").run(listener.url, folder))


def web(address: Address, count: int) -> None:
    """Web processes alone. They never open the unsealing key, so it need not be on their host."""
    folder = _enter()
    listener = listen(address, folder)
    _load_installed()
    from seabrew_site.launcher import processes

    _prepare_to_fork()
    with _supervised(None) as (family, _):
        family.add_several("web", partial(processes.web, listener), count)
        print(f"SEA-BREW is listening at {listener.url}", flush=True)


def workers(queues: Sequence[str], count: int) -> None:
    """Processes of their own for each queue, so that slow work can't delay a revocation."""
    _enter()
    _load_installed()
    from courier.jobs import Queue
    from seabrew_site import installation
    from seabrew_site.launcher import processes

    if unknown := set(queues) - set(Queue):
        raise InvalidData(f"There is no queue {min(unknown)!r}. Choose from {', '.join(Queue)}.")
    installation.check_unsealing()
    _prepare_to_fork()
    with _supervised(None) as (family, _):
        for queue in dict.fromkeys(queues or map(str, Queue)):
            family.add_several(f"worker-{queue}", partial(processes.worker, [queue]), count)


def scheduler() -> None:
    _enter()
    _load_installed()
    from seabrew_site.launcher import processes

    _prepare_to_fork()
    processes.scheduler()


def _enter(demo: bool = False) -> Path:
    os.umask(0o077)
    folder = data.data_folder(demo)
    os.environ["SEABREW_DATA"] = str(folder)
    return folder


def _load() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "seabrew_site.settings"
    django.setup()


def _load_installed() -> None:
    _load()
    from seabrew_site import installation

    if not installation.is_set_up():
        raise NotFound("There is no installation here yet. Run `seabrew setup` with the same settings.")
    if not installation.is_up_to_date():
        raise NotFound("The database is of an earlier release. Run `seabrew setup` to bring it up to date.")


def _prepare_to_fork() -> None:
    """What is loaded now is loaded once, and shared. What is secret or open must not be."""
    from django.db import connections
    from django.urls import get_resolver

    from courier.office import OFFICES

    get_resolver().check()
    for office in OFFICES.values():
        office.forget_keys()
    connections.close_all()
    gc.collect()
    gc.freeze()


@contextmanager
def _supervised(pid_folder: Path | None) -> Iterator[tuple[Family, Callable[[], bool]]]:
    """The block adds the children, which are then looked after until a signal comes."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: signals.append(received))
    family = Family(pid_folder)
    try:
        yield family, lambda: bool(signals)
        while not signals:
            family.tend()
            time.sleep(0.1)
    finally:
        family.stop()


def _wait_for(parts: Sequence[str], family: Family, stopping: Callable[[], bool]) -> None:
    from courier import jobs

    deadline = time.monotonic() + _START_SECONDS
    while not stopping() and (down := [p for p, up in jobs.health().items() if not up and p in parts]):
        if time.monotonic() > deadline:
            raise SeabrewError(f"These didn't start: {', '.join(down)}.")
        family.tend()
        time.sleep(0.05)


def _greet(url: str, folder: Path, password: str | None) -> None:
    from seabrew_site.installation import FIRST_USER

    print(f"SEA-BREW is ready at {url}")
    if password:
        print(f"First sign-in: user {FIRST_USER}, password {password}")
    sys.stdout.flush()
    print(f"Its data folder is {folder}. Press Ctrl-C to stop.", file=sys.stderr)
