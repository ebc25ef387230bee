"""Whether a window can open, found without trying: OpenCV's Qt aborts the process if it cannot."""

import ctypes
import os
import re
import sys
from pathlib import Path

import cv2

from dimtrack.errors import DimtrackError


class DisplayError(DimtrackError):
    """No window can open here."""


def screen_size() -> tuple[int, int]:
    """The screen's width and height in pixels. Raises DisplayError if no window can open."""
    if re.search(r"GUI:\s+NONE", cv2.getBuildInformation()):
        raise DisplayError("this OpenCV is headless; opencv-python has windows")
    if sys.platform == "win32":
        metric = ctypes.windll.user32.GetSystemMetrics
        return metric(0), metric(1)
    if sys.platform == "darwin":
        return _quartz_size()
    size = _x11_size()
    _prepare_qt()
    return size


def _quartz_size() -> tuple[int, int]:
    quartz = ctypes.CDLL("/System/Library/Frameworks/CoreGraphics.framework/CoreGraphics")
    display = quartz.CGMainDisplayID()
    if not quartz.CGDisplayPixelsWide(display):
        raise DisplayError("there is no display")
    return quartz.CGDisplayPixelsWide(display), quartz.CGDisplayPixelsHigh(display)


def _x11_size() -> tuple[int, int]:
    name = os.environ.get("DISPLAY")
    if not name:
        raise DisplayError("there is no display")
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        raise DisplayError("libX11 is missing; run 'apt install libx11-6'") from None
    x11.XOpenDisplay.restype = ctypes.c_void_p
    display = ctypes.c_void_p(x11.XOpenDisplay(None))
    if not display:
        raise DisplayError(f"display {name} cannot be opened")
    screen = x11.XDefaultScreen(display)
    size = x11.XDisplayWidth(display, screen), x11.XDisplayHeight(display, screen)
    x11.XCloseDisplay(display)
    return size


def _prepare_qt() -> None:
    """The Linux wheels bring a Qt that speaks X11 alone and needs system libraries to do so."""
    plugin = Path(cv2.__file__).parent / "qt" / "plugins" / "platforms" / "libqxcb.so"
    if not plugin.exists():
        return
    try:
        ctypes.CDLL(str(plugin))
    except OSError as error:
        raise DisplayError(f"Qt cannot load ({error}); run 'apt install libsm6 libxext6'") from None
    os.environ["QT_QPA_PLATFORM"] = "xcb"
