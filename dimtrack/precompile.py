"""A second process that shortens the first run, as Numba compiles on one core only.

It compiles the kernels that the tracker needs last, and the first process finds them in the cache.
Neither waits for the other, so a failure costs only time.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress

from dimtrack.cores import usable_cores

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from dimtrack.precompile import run; run()"

_allowed_in: int | None = None


def allow() -> None:
    """For the command line. A program that imports the package gets no process it did not start."""
    global _allowed_in
    _allowed_in = os.getpid()


def start() -> None:
    if _allowed_in != os.getpid() or usable_cores() < 2:
        return
    quiet = subprocess.DEVNULL
    with suppress(OSError):
        command = [sys.executable, "-c", _PROGRAM, *sys.path]
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def run() -> None:
    import numpy as np

    from dimtrack.config import Config
    from dimtrack.dim import cpu
    from dimtrack.dim.solver import Settings
    from dimtrack.tracking.model import Model
    from dimtrack.tracking.pose import Picture, Pose

    cpu.solve(np.ones((1, 1, 16, 16)), np.ones((1, 1, 1, 4, 4)), Settings())
    picture, pose = Picture(np.zeros((32, 32, 3), np.uint8), 255.0), Pose(16 + 16j, 8.0, 8.0)
    model = Model(Config(), picture, pose)
    model.glance(picture, model.window(pose), 0j)
