"""Setting up, starting every process, and looking after them until told to stop."""

import gc
import os
import signal
import socket
import ssl
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

import django

from seabrew.errors import InvalidData, SeabrewError
from seabrew.pairing import get_suite
from seabrew_site import folder as data
from seabrew_site.launcher import claims
from seabrew_site.launcher.family import Family

_START_SECONDS = 90


@dataclass(frozen=True)
class Options:
    host: str = "127.0.0.1"
    port: int = 8000
    tls: bool = False
    certificate: Path | None = None
    key: Path | None = None
    demo: bool = False
    suite: str | None = None


def serve(options: Options) -> None:
    if options.suite:
        get_suite(options.suite)
    os.umask(0o077)
    folder = data.data_folder(options.demo)
    os.environ["SEABREW_DATA"] = str(folder)
    claims.claim_folder(folder)
    listener = claims.claim_port(options.host, options.port)
    url = _address(options, listener.getsockname()[1])
    tls = _certificate(options, folder, url)
    data.update_config(folder, url=url, trust=str(tls[0]) if tls and not options.certificate else "")

    os.environ["DJANGO_SETTINGS_MODULE"] = "seabrew_site.settings"
    django.setup()
    from seabrew_site import installation

    installation.set_up(options.suite)
    password = installation.first_sign_in()
    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: stopping.append(received))
    family = Family(folder / "run")
    try:
        _start(family, listener, tls, lambda: bool(stopping))
        if not stopping:
            _greet(url, folder, password)
            if options.demo:
                family.add("demo", lambda: import_module("seabrew_site.demo").run(url, folder))
        while not stopping:
            family.tend()
            time.sleep(0.1)
    finally:
        family.stop()


def _address(options: Options, port: int) -> str:
    if named := os.environ.get("SEABREW_URL"):
        return named.rstrip("/")
    host = socket.getfqdn() if options.host in ("0.0.0.0", "::") else options.host
    scheme = "https" if options.tls or options.certificate else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _certificate(options: Options, folder: Path, url: str) -> tuple[Path, Path] | None:
    if options.certificate or options.key:
        if not (options.certificate and options.key):
            raise InvalidData("Give both --tls-certificate and --tls-key.")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(options.certificate, options.key, "")
        except OSError as error:
            raise InvalidData(f"The TLS certificate and key can't be used: {error.strerror}.") from None
        return options.certificate.absolute(), options.key.absolute()
    if not options.tls:
        return None
    from seabrew_site.tls import ensure_certificate

    return ensure_certificate(
        folder, list(dict.fromkeys([urlsplit(url).hostname or "", "localhost", "127.0.0.1"]))
    )


def _start(
    family: Family, listener: socket.socket, tls: tuple[Path, Path] | None, stopping: Callable[[], bool]
) -> None:
    from django.conf import settings
    from django.db import connections
    from django.urls import get_resolver

    from courier import jobs
    from courier.office import OFFICES
    from seabrew_site.launcher import processes

    def wait_for(*parts: str) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not stopping() and (down := [p for p, up in jobs.health().items() if not up and p in parts]):
            if time.monotonic() > deadline:
                raise SeabrewError(f"These didn't start: {', '.join(down)}.")
            family.tend()
            time.sleep(0.05)

    if settings.EMBEDDED_BROKER:
        path = data.broker_socket(settings.DATA)
        processes.prepare_broker(path)
        family.add("broker", partial(processes.broker, path))
    # What is loaded now is loaded once, and shared. What is secret or open must not be.
    get_resolver().check()
    for office in OFFICES.values():
        office.forget_keys()
    connections.close_all()
    gc.collect()
    gc.freeze()
    wait_for("broker")
    family.add("web", partial(processes.web, listener, tls))
    for queue in jobs.Queue:
        family.add(f"worker-{queue}", partial(processes.worker, [queue.value]))
    family.add("scheduler", processes.scheduler)
    wait_for(*jobs.health())


def _greet(url: str, folder: Path, password: str | None) -> None:
    from seabrew_site.installation import FIRST_USER

    print(f"SEA-BREW is ready at {url}")
    if password:
        print(f"First sign-in: user {FIRST_USER}, password {password}")
    sys.stdout.flush()
    print(f"Its data folder is {folder}. Press Ctrl-C to stop.", file=sys.stderr)
