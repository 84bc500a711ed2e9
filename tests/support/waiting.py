"""Waiting for a condition instead of for a time."""

import time


def wait_until(condition, what, timeout=60, interval=0.05):
    """Call `condition` until it returns something true, and return that. `what` names it in the failure."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return result
