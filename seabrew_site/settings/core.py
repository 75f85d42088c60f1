"""What this installation is: its roles, folder, address and limits."""

import os
from pathlib import Path

from django.utils.functional import SimpleLazyObject

from seabrew.errors import InvalidData
from seabrew_site.folder import data_folder, django_key, read_config


def _number(name: str, default: float) -> float:
    try:
        value = float(os.environ.get(name) or default)
    except ValueError:
        value = -1
    if not 0 <= value < float("inf"):
        raise InvalidData(f"${name} must be a number, 0 or more.")
    return value


DATA = data_folder()
_config = read_config(DATA)

ROLE_APPS = {"authority": "authority", "cloud": "cloud", "bridge": "gateway_bridge"}
ROLES = (
    (os.environ.get("SEABREW_ROLES") or _config.get("roles") or " ".join(ROLE_APPS)).replace(",", " ").split()
)
if not ROLES or set(ROLES) - set(ROLE_APPS):
    raise InvalidData("$SEABREW_ROLES must name some of: authority, cloud, bridge.")

PUBLIC_URL = (os.environ.get("SEABREW_URL") or _config.get("url") or "http://127.0.0.1:8000").rstrip("/")
_trust = os.environ.get("SEABREW_TLS_TRUST") or _config.get("trust")
TLS_TRUST_FILE = Path(_trust) if _trust else None

DEBUG = False
SECRET_KEY = SimpleLazyObject(lambda: django_key(DATA))
UNSEAL_KEY_FILE = Path(os.environ.get("SEABREW_UNSEAL_KEY_FILE") or DATA / "secrets" / "unseal.key")
SERVICE_KEY_FILE = DATA / "secrets" / "service.key"

TOKEN_HOURS = _number("SEABREW_TOKEN_HOURS", 72)
DEVICE_RATE = _number("SEABREW_DEVICE_RATE", 100)

USE_TZ = True
TIME_ZONE = "UTC"
USE_I18N = False
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": os.environ.get("SEABREW_LOG_LEVEL", "WARNING").upper()},
    # Refusals are the caller's news, and a noisy device mustn't fill the log.
    "loggers": {"django": {"handlers": []}, "django.request": {"level": "ERROR"}},
}
