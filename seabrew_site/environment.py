"""Reading one setting from the environment. An error names the variable, and never repeats its value."""

import os
from collections.abc import Sequence
from difflib import get_close_matches
from ipaddress import ip_network
from pathlib import Path
from urllib.parse import urlsplit

from seabrew.errors import InvalidData

KNOWN: set[str] = set()
"""Every variable that was asked for."""


def text(name: str, default: str = "") -> str:
    KNOWN.add(name)
    return os.environ.get(name, "").strip() or default


def secret(name: str) -> str:
    """The variable, or what is in the file that `name`_FILE names."""
    value, file = text(name), text(f"{name}_FILE")
    if value and file:
        raise InvalidData(f"Set ${name} or ${name}_FILE, not both.")
    if not file:
        return value
    try:
        value = Path(file).read_text("utf-8-sig").strip()
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InvalidData(f"Can't read ${name}_FILE, {file}: {cause}.") from None
    if not value:
        raise InvalidData(f"${name}_FILE, {file}, is empty.")
    return value


def path(name: str) -> Path | None:
    return Path(value).expanduser().absolute() if (value := text(name)) else None


def number(name: str, default: float, most: float) -> float:
    try:
        value = float(text(name) or default)
    except ValueError:
        value = -1
    if not 0 <= value <= most:
        raise InvalidData(f"${name} must be a number from 0 to {most:,}.")
    return value


def choice(name: str, choices: Sequence[str]) -> str:
    """The first choice is the default."""
    value = text(name, choices[0]).lower()
    if value not in choices:
        raise InvalidData(f"${name} must be one of: {', '.join(choices)}.")
    return value


def flag(name: str) -> bool:
    return choice(name, ("0", "no", "false", "1", "yes", "true")) in ("1", "yes", "true")


def networks(name: str, default: str) -> list[str]:
    try:
        return [str(ip_network(word, strict=False)) for word in text(name, default).replace(",", " ").split()]
    except ValueError:
        raise InvalidData(f"${name} must list addresses or networks, such as 10.0.0.0/24.") from None


def server_url(value: str, what: str) -> str:
    try:
        url = urlsplit(value)
        plain = not (url.path.strip("/") or url.query or url.fragment or url.username or url.port == 0)
        if url.scheme in ("http", "https") and url.hostname and plain and value.split() == [value]:
            return f"{url.scheme}://{url.netloc}"
    except ValueError:
        pass
    raise InvalidData(f"{what} must look like https://host or https://host:port, with no path.")


def misspelt() -> dict[str, str]:
    """Variables that nothing reads, each with the setting that it resembles."""
    unknown = (name for name in os.environ if name.startswith("SEABREW_") and name not in KNOWN)
    return {name: close[0] for name in unknown if (close := get_close_matches(name, KNOWN, 1, 0.9))}
