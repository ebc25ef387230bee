"""Cameras on this computer, through OpenCV."""

import os
import sys
from pathlib import Path

import cv2

from dimtrack.errors import InputError
from dimtrack.frames import check_frame, to_bgr8
from dimtrack.quiet import quiet_opencv
from dimtrack.video.live import Picture, Pictures
from dimtrack.video.source import DEFAULT_FPS, log

DEVICE_FOLDER = Path("/dev")
MAX_FAILED_READS = 5  # in a row; a camera that is waking up fails one or two
RATE_TOLERANCE = 0.05  # share of the requested rate, so that 29.97 passes for 30


def camera_pictures(device: int | str, size: tuple[int, int] | None, fps: float | None) -> Pictures:
    """Pictures from a camera's index or device path, in the nearest mode that it has."""
    # Any other back end would, on failure, try the name as a file or as a pipeline.
    backend = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY
    with quiet_opencv():  # It has several lines on a missing camera, and none says what to do.
        capture = cv2.VideoCapture(device, backend)
    try:
        if not capture.isOpened():
            raise InputError(f"cannot open camera {device}: {_what_to_check(device)}")
        if size:
            # Uncompressed, a USB 2 camera manages only about 10 fps at 1280×720.
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
        if fps:
            capture.set(cv2.CAP_PROP_FPS, fps)
        rate = max(capture.get(cv2.CAP_PROP_FPS), 0) or fps or DEFAULT_FPS
        failures, first = 0, True
        while failures < MAX_FAILED_READS:
            done, image = capture.read()
            failures = 0 if done else failures + 1
            if not done:
                continue
            given = image.shape[1], image.shape[0]
            wrong_rate = fps and abs(rate / fps - 1) > RATE_TOLERANCE
            if first and (given != (size or given) or wrong_rate):
                log.warning(
                    "camera %s lacks that mode and gives %dx%d at %g fps", device, *given, rate
                )
            first = False
            yield Picture(to_bgr8(check_frame(image, f"camera {device}'s picture")), rate)
        raise InputError(f"camera {device} gives no picture: {_what_to_check(device)}")
    finally:
        capture.release()


def _what_to_check(device: int | str) -> str:
    if sys.platform != "linux":
        return (
            "check that it is plugged in, that no other program is using it, and that the "
            "system's privacy settings let this terminal use cameras"
        )
    path = DEVICE_FOLDER / f"video{device}" if isinstance(device, int) else Path(device)
    if not path.exists():
        others = ", ".join(sorted(map(str, DEVICE_FOLDER.glob("video*"))))
        advice = f"or try {others}" if others else "and passed in if this is a container"
        return f"there is no {path}; check that the camera is plugged in, {advice}"
    if not os.access(path, os.R_OK | os.W_OK):
        return (
            f"no permission for {path}; join its group ('usermod -aG video $USER') and log in again"
        )
    return (
        f"check that no other program is using it ('fuser {path}') and that it is a camera "
        "('v4l2-ctl --list-devices')"
    )
