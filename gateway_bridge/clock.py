"""The bridge's one clock, so that hours of pacing can be run in simulated time."""

import time


def now() -> float:
    """Unix seconds. Times on the air outlive a restart, so this is the wall clock."""
    return time.time()
