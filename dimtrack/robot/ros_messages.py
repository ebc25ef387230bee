"""ROS's Image and CameraInfo as frames and cameras. Nothing here imports ROS, or cv_bridge."""

import math
import re
from typing import Any

import cv2
import numpy as np

from dimtrack.errors import InputError
from dimtrack.robot.camera import Camera

# For each encoding: bytes a value, values a pixel, and OpenCV's conversion to BGR if one is needed.
ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{
        f"{name}{8 * size}": (size, channels, conversion)
        for size in (1, 2)
        for name, channels, conversion in (
            ("mono", 1, None),
            ("bgr", 3, None),
            ("bgra", 4, None),
            ("rgb", 3, cv2.COLOR_RGB2BGR),
            ("rgba", 4, cv2.COLOR_RGBA2BGR),
            ("bayer_rggb", 1, cv2.COLOR_BayerRGGB2BGR),
            ("bayer_bggr", 1, cv2.COLOR_BayerBGGR2BGR),
            ("bayer_gbrg", 1, cv2.COLOR_BayerGBRG2BGR),
            ("bayer_grbg", 1, cv2.COLOR_BayerGRBG2BGR),
        )
    },
    **{f"8uc{channels}": (1, channels, None) for channels in (1, 3, 4)},
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2BGR_YUY2)),
}


def frame_of(image: Any) -> np.ndarray:
    """A sensor_msgs/Image as grey, BGR or BGRA."""
    if image.encoding.lower() not in ENCODINGS:
        raise InputError(
            f"images are encoded as {image.encoding!r:.40}, not as mono, RGB, Bayer or YUV 4:2:2"
        )
    size, channels, conversion = ENCODINGS[image.encoding.lower()]
    data, row = np.frombuffer(image.data, np.uint8), image.width * channels * size
    unusable = InputError(
        f"{len(data)} bytes in rows of {image.step} are not a "
        f"{image.width}x{image.height} {image.encoding} image"
    )
    if not (0 < row <= image.step and 0 < image.height * image.step <= len(data)):
        raise unusable
    rows = data[: image.height * image.step].reshape(image.height, image.step)[:, :row]
    values = np.ascontiguousarray(rows).view(f"{'>' if image.is_bigendian else '<'}u{size}")
    pixels = values.astype(f"u{size}", copy=False).reshape(image.height, image.width, channels)
    try:
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    except cv2.error:  # such as 4:2:2 with an odd width
        raise unusable from None


def camera_of(info: Any, rectified: bool) -> Camera:
    """The lens that a sensor_msgs/CameraInfo describes. Binning is a resize, which it allows."""
    matrix = np.array(
        np.reshape(info.p, (3, 4))[:, :3] if rectified else np.reshape(info.k, (3, 3))
    )
    size, roi = (info.width, info.height), info.roi
    if roi.width and roi.height:
        matrix[:2, 2] -= np.array([roi.x_offset, roi.y_offset]) * matrix.any()
        size = roi.width, roi.height
    model = "plumb_bob" if rectified else info.distortion_model or "plumb_bob"
    return Camera(
        matrix, () if rectified else info.d, size=size if all(size) else None, model=model
    )


def optical_direction(bearing: float, elevation: float) -> tuple[float, float, float]:
    """The unit vector in a camera's optical frame: x right, y down, z forward."""
    level = math.cos(elevation)
    return -level * math.sin(bearing), -math.sin(elevation), level * math.cos(bearing)


def topic_names(names: list[str]) -> list[str]:
    """Each landmark's name in the letters that a ROS topic allows."""
    topics: dict[str, str] = {}
    for id, name in enumerate(names):
        topic = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or str(id)
        topic = f"landmark_{topic}" if topic[0].isdigit() else topic
        if topic in topics:
            raise InputError(f"{topics[topic]!r} and {name!r} would share the topic name {topic}")
        topics[topic] = name
    return list(topics)
