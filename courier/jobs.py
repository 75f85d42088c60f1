"""Celery tasks. The database is the truth and the broker only a doorbell.

So a task takes ids, finds its work in the database, and does no harm when run twice. A periodic
task picks up whatever a lost message left undone.
"""

import logging
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from celery import shared_task
from celery.exceptions import TimeoutError as TaskTimeout
from django.db import transaction
from kombu.exceptions import OperationalError
from redis.exceptions import RedisError

from seabrew.errors import Unreachable

if TYPE_CHECKING:
    from celery import Task

logger = logging.getLogger(__name__)

P = ParamSpec("P")
R = TypeVar("R")

SCHEDULE: dict[str, dict[str, Any]] = {}
"""Celery beat's schedule, filled by `job(every=...)`."""

_BROKER_ERRORS = (OperationalError, RedisError, OSError)


class Queue(StrEnum):
    KEYS = "keys"
    """Revocations, joins and the authority's messages. Nothing slow goes here."""
    DOWNLOADS = "downloads"
    """Work that a device is waiting for."""
    BULK = "bulk"
    """Sweeps, imports and housekeeping."""


def job(queue: Queue, every: float | None = None) -> Callable[[Callable[P, R]], "Task[P, R]"]:
    """Declare a task, and with `every` also run it each so many seconds."""

    def declare(function: Callable[P, R]) -> "Task[P, R]":
        name = f"{function.__module__}.{function.__name__}"
        if every is not None:
            SCHEDULE[name] = {"task": name, "schedule": every, "options": {"expires": max(every, 10)}}
        return shared_task(name=name, queue=queue.value, ignore_result=True)(function)

    return declare


def ring(task: "Task[..., Any]", *args: object, queue: Queue | None = None) -> None:
    """Queue a task once the transaction commits. A broker that is down only delays the work."""

    def send() -> None:
        try:
            task.apply_async(args, **({"queue": queue.value} if queue else {}))
        except _BROKER_ERRORS as error:
            logger.warning("The broker didn't take %s (%s).", task.name, type(error).__name__)

    transaction.on_commit(send)


def call(task: "Task[..., Any]", *args: object, timeout: float) -> None:
    """Have a worker run a task, and wait until it has."""
    try:
        result = task.apply_async(args, ignore_result=False, expires=timeout)
        result.get(timeout=timeout, propagate=False, disable_sync_subtasks=False)
    except TaskTimeout:
        raise Unreachable("No worker answered in time. Try again shortly.", retry_after=2) from None
    except (*_BROKER_ERRORS, RuntimeError):
        # Celery reports a result store that stays away as a RuntimeError.
        raise Unreachable("The task broker is down. Try again shortly.", retry_after=2) from None
    if not result.successful():
        raise Unreachable("The worker couldn't finish. Try again shortly.", retry_after=2)
