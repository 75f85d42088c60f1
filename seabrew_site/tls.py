"""A self-signed certificate that LoRa Basics Station accepts, as the server's own and as `tc.trust`."""

import contextlib
import ipaddress
import logging
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from seabrew.errors import InvalidData
from seabrew.files import private_folder, write_atomically

logger = logging.getLogger(__name__)

LIFETIME = timedelta(days=20 * 365)
"""Gateways and devices pin the certificate, and replacing it means a visit to each."""
_LOOPBACK = ("localhost", "127.0.0.1")
_PEM = serialization.Encoding.PEM


def ensure_certificate(folder: Path, hosts: Iterable[str]) -> tuple[Path, Path]:
    """The certificate and key files in `folder`, made or renewed so that they cover `hosts`.

    A renewal keeps the key, the name and all earlier hosts.
    """
    certificate_path, key_path = private_folder(folder) / "certificate.pem", folder / "key.pem"
    if not key_path.exists():
        # P-256, because a station's TLS library has no Ed25519.
        new = ec.generate_private_key(ec.SECP256R1())
        pem = new.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        write_atomically(key_path, pem, replace=False)
    key = _load_key(key_path)
    covered = _covered(certificate_path, key)
    names = {*map(_ascii, (*_LOOPBACK, *hosts))}
    if not names <= covered:
        if covered:
            logger.warning(
                "The TLS certificate is issued again, for %s. Gateways need the new tc.trust, and devices "
                "that pinned the old one can't use HTTPS.",
                ", ".join(sorted(names - covered)),
            )
        write_atomically(certificate_path, _issue(key, sorted(names | covered)).public_bytes(_PEM))
    return certificate_path, key_path


def _load_key(path: Path) -> ec.EllipticCurvePrivateKey:
    with contextlib.suppress(ValueError, TypeError):
        key = serialization.load_pem_private_key(path.read_bytes(), None)
        if isinstance(key, ec.EllipticCurvePrivateKey):
            return key
    raise InvalidData(f"{path} is damaged. Restore it, or delete it and give every gateway a new tc.trust.")


def _ascii(host: str) -> str:
    try:
        return host.strip("[]").encode("idna").decode().lower()
    except UnicodeError:
        raise InvalidData(f"{host!r} is no host name.") from None


def _covered(path: Path, key: ec.EllipticCurvePrivateKey) -> set[str]:
    try:
        certificate = x509.load_pem_x509_certificate(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return set()
    if certificate.public_key() != key.public_key() or certificate.not_valid_after_utc < datetime.now(UTC):
        return set()
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return set(names.get_values_for_type(x509.DNSName))


def _issue(key: ec.EllipticCurvePrivateKey, hosts: list[str]) -> x509.Certificate:
    # A station matches DNS names only, so an address is written both ways.
    names: list[x509.GeneralName] = [x509.DNSName(host) for host in hosts]
    for host in hosts:
        with contextlib.suppress(ValueError):
            names.append(x509.IPAddress(ipaddress.ip_address(host)))
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "SEA-BREW")])
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
