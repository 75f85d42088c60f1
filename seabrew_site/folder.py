"""The data folder, which holds an installation's database, secrets and what `seabrew serve` remembers."""

import hashlib
import json
import os
import re
import secrets
from pathlib import Path

from seabrew.errors import InvalidData
from seabrew.files import private_folder, write_atomically


def data_folder(demo: bool = False) -> Path:
    if named := os.environ.get("SEABREW_DATA"):
        return Path(named).expanduser().absolute()
    home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return home / ("seabrew-demo" if demo else "seabrew")


def read_config(folder: Path) -> dict[str, str]:
    path = folder / "config.json"
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise InvalidData(f"Can't read {path}: {error.strerror}.") from None
    except (ValueError, TypeError):
        raise InvalidData(f"{path} is not a JSON object. Delete it, and start the server again.") from None


def update_config(folder: Path, **values: str) -> None:
    write_atomically(folder / "config.json", json.dumps(read_config(folder) | values, indent=2).encode())


def django_key(folder: Path) -> str:
    """Django's SECRET_KEY, made on first use."""
    path = folder / "secrets" / "django.key"
    if not path.exists():
        private_folder(folder)
        private_folder(path.parent)
        write_atomically(path, secrets.token_urlsafe(48).encode(), replace=False)
    return path.read_text().strip()


def broker_socket(folder: Path) -> Path:
    """Where the embedded broker listens. A socket's path must be short, and fit into a URL as it is."""
    path = folder.resolve() / "run" / "broker.sock"
    if re.fullmatch(r"[\w./-]{1,100}", str(path), re.ASCII):
        return path
    name = hashlib.sha256(os.fsencode(path)).hexdigest()[:20]
    return Path("/tmp") / f"seabrew-{os.getuid()}-{name}" / "broker.sock"
