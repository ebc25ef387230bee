"""Silence OpenCV's own log, which it writes straight to the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

import cv2


@contextmanager
def quiet_opencv() -> Iterator[None]:
    home = cv2 if hasattr(cv2, "setLogLevel") else getattr(cv2.utils, "logging")  # noqa: B009
    level = home.setLogLevel(0)
    try:
        yield
    finally:
        home.setLogLevel(level)
