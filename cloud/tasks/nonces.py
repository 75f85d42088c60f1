import time

from cloud import replays
from courier.jobs import Queue, job


@job(Queue.BULK, every=20)
def forget_nonces() -> None:
    replays.forget_old(time.time())
