"""Logs as one JSON object a line."""

import json
import logging
from collections.abc import Sequence
from datetime import UTC, datetime
from multiprocessing import current_process


class JsonFormatter(logging.Formatter):
    """`extra={"fields": {...}}` adds to the object."""

    def __init__(self, roles: Sequence[str] = ()) -> None:
        super().__init__()
        self._roles = ",".join(roles)

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "roles": self._roles,
            "process": current_process().name.replace("MainProcess", "main"),
            "pid": record.process,
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class NoUnavailable(logging.Filter):
    """A whole fleet may be told to try again. The cause is logged once, where it is noticed."""

    def filter(self, record: logging.LogRecord) -> bool:
        return getattr(record, "status_code", None) != 503
