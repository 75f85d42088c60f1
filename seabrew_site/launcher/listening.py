"""Where the web processes listen, and the address that others are told."""

import os
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from seabrew.errors import InvalidData
from seabrew.files import private_folder
from seabrew_site import environment
from seabrew_site import folder as data
from seabrew_site.launcher import claims


@dataclass(frozen=True)
class Address:
    host: str = "127.0.0.1"
    port: int = 8000
    tls: bool = False
    certificate: Path | None = None
    key: Path | None = None


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    url: str
    tls: tuple[Path, Path] | None
    """The certificate and its key."""


def listen(address: Address, folder: Path) -> Listener:
    """Take the port, and note the address in the data folder, where commands look for it."""
    listener = claims.claim_port(address.host, address.port)
    url = _url(address, listener.getsockname()[1])
    tls = _certificate(address, private_folder(folder), url)
    noted = {"url": url, "trust": str(tls[0]) if tls and not address.certificate else ""}
    # A full disk mustn't keep a server from starting again.
    if not noted.items() <= data.read_config(folder).items():
        data.update_config(folder, **noted)
    return Listener(listener, url, tls)


def _url(address: Address, port: int) -> str:
    if named := os.environ.get("SEABREW_URL", "").strip():
        return environment.server_url(named, "$SEABREW_URL")
    host = socket.getfqdn() if address.host in ("0.0.0.0", "::") else address.host
    scheme = "https" if address.tls or address.certificate else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def _certificate(address: Address, folder: Path, url: str) -> tuple[Path, Path] | None:
    if address.certificate or address.key:
        if not (address.certificate and address.key):
            raise InvalidData("Give both --tls-certificate and --tls-key.")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(address.certificate, address.key, "")
        except OSError as error:
            raise InvalidData(f"The TLS certificate and key can't be used: {error.strerror}.") from None
        return address.certificate.absolute(), address.key.absolute()
    if not address.tls:
        return None
    from seabrew_site.tls import ensure_certificate

    return ensure_certificate(folder, [urlsplit(url).hostname or "localhost"])
