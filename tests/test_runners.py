import os
import signal

from dimtrack.errors import InputError
from dimtrack.runners import run_locally


def fickle(item):
    if item == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if item == "refuse":
        raise InputError("two\nlines")
    return 1 / item


def test_errors_and_crashes_stop_no_other_item():
    outcomes = sorted(run_locally(fickle, [2, "crash", "refuse", 0, 4], workers=1))
    assert outcomes == [
        (0, 0.5, None),
        (1, None, "its process died (Killed)"),
        (2, None, "two lines"),
        (3, None, "ZeroDivisionError: division by zero"),
        (4, 0.25, None),
    ]
