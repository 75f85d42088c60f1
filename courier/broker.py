"""The broker's small jobs beside Celery's queues: heartbeats, and telling a caller that its task is done."""

import logging
import threading
import time
from collections.abc import Iterable
from functools import cache

from django.conf import settings
from kombu.exceptions import OperationalError
from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisError
from redis.retry import Retry

logger = logging.getLogger(__name__)

ERRORS = (OperationalError, RedisError, OSError)
SCHEDULER = "scheduler"
_BEAT_EVERY = 1
_DEAD_AFTER = 5


@cache
def _client(url: str) -> Redis:
    # One retry replaces a connection that died with an earlier broker.
    return Redis.from_url(url, socket_connect_timeout=2, socket_timeout=5, retry=Retry(NoBackoff(), 1))


def client() -> Redis:
    return _client(settings.BROKER_URL)


def start_heartbeat(parts: Iterable[str]) -> None:
    """Say from a thread that this process serves these queues, so that a busy worker doesn't look dead."""
    keys = [f"seabrew:alive:{part}" for part in parts]

    def beat() -> None:
        while True:
            try:
                for key in keys:
                    client().set(key, 1, ex=_DEAD_AFTER)
            except ERRORS as error:
                logger.debug("No heartbeat reached the broker (%s).", type(error).__name__)
            time.sleep(_BEAT_EVERY)

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()


def is_alive(part: str) -> bool:
    """Whether a queue has a worker, or the scheduler runs. Raises one of `ERRORS` if the broker is down."""
    return bool(client().exists(f"seabrew:alive:{part}"))


def alive_parts(prefix: str) -> set[str]:
    keys = client().scan_iter(f"seabrew:alive:{prefix}*", count=1000)
    return {key.decode().removeprefix("seabrew:alive:") for key in keys}


def sound(bell: str, succeeded: bool) -> None:
    try:
        pipeline = client().pipeline(transaction=False)
        pipeline.lpush(bell, int(succeeded))
        pipeline.expire(bell, 60)
        pipeline.execute()
    except ERRORS as error:
        logger.warning("A caller wasn't told that its task is done (%s).", type(error).__name__)


def listen(bell: str, seconds: int) -> bool | None:
    """Whether the task succeeded, or `None` if the bell stayed silent."""
    heard = client().blpop([bell], seconds)
    return heard[1] == b"1" if isinstance(heard, tuple | list) else None
