"""Database connections stay open for good. One that the server has ended is replaced before it is used."""

import select

from celery import signals
from django.core.signals import request_started
from django.db import connection


@signals.task_prerun.connect
def drop_if_dead(**_: object) -> None:
    """An idle connection has nothing to read but its end, so this needs no trip to the server."""
    driver = connection.connection
    if connection.vendor != "postgresql" or driver is None or connection.in_atomic_block:
        return
    if not driver.closed:
        waiting = select.poll()
        waiting.register(driver.fileno(), select.POLLIN)
        if not waiting.poll(0):
            return
    connection.close()


request_started.connect(drop_if_dead)
