"""The door for pictures: what counts as a frame, and how it becomes 8-bit BGR."""

from typing import Any

import cv2
import numpy as np

from dimtrack.errors import InputError

MAX_SIDE = 16_384  # pixels
# A float picture whose values stay under this is taken to span 0..1, and otherwise 0..255.
UNIT_RANGE_LIMIT = 2.0


def check_frame(frame: Any, name: str = "frame") -> np.ndarray:
    """A view of a grey, BGR or BGRA picture as height × width or height × width × 3 or 4."""
    if frame is None:
        raise InputError(f"{name} is None: the video has ended or the read failed")
    if not isinstance(frame, np.ndarray):
        raise InputError(f"{name} must be a NumPy array, not {type(frame).__name__}")
    if frame.ndim == 3 and frame.shape[2] == 1:
        frame = frame[:, :, 0]
    if not (frame.ndim == 2 or (frame.ndim == 3 and frame.shape[2] in (3, 4))):
        raise InputError(f"{name} must be grey, BGR or BGRA, but its shape is {frame.shape}")
    if frame.size == 0:
        raise InputError(f"{name} is empty: its shape is {frame.shape}")
    if max(frame.shape[:2]) > MAX_SIDE:
        height, width = frame.shape[:2]
        raise InputError(f"{name} is {width}x{height}, over the limit of {MAX_SIDE} px a side")
    if not (frame.dtype.kind == "f" or (frame.dtype.kind == "u" and frame.itemsize <= 2)):
        raise InputError(f"{name} must be uint8, uint16 or float, not {frame.dtype}")
    return frame


def white_level(frame: np.ndarray) -> float:
    """The value that stands for white. Sensors often put 10 to 14 bits into a uint16."""
    if frame.dtype == np.uint8:
        return 255.0
    step = max(1, min(frame.shape[:2]) // 64)
    sample = frame[::step, ::step, :3] if frame.ndim == 3 else frame[::step, ::step]
    top = float(np.max(sample, where=np.isfinite(sample), initial=0))
    if frame.dtype.kind == "f" and top < 2 * 255:
        return 1.0 if top < UNIT_RANGE_LIMIT else 255.0
    return next((2.0**bits - 1 for bits in (8, 10, 12, 14) if top < 2**bits), 65535.0)


def to_bgr8(picture: np.ndarray, white: float | None = None) -> np.ndarray:
    """A checked frame, or a part of one with the whole's white level, as contiguous 8-bit BGR."""
    if picture.dtype != np.uint8:
        gain = 255 / (white or white_level(picture))
        scaled = np.nan_to_num(picture.astype(np.float32) * gain)
        picture = (scaled.clip(0, 255) + 0.5).astype(np.uint8)
    if picture.ndim == 2:
        return cv2.cvtColor(np.ascontiguousarray(picture), cv2.COLOR_GRAY2BGR)
    return np.ascontiguousarray(picture[:, :, :3])
