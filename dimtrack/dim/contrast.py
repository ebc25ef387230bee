"""The paper's input X (section 3.1): local contrast, split into ON and OFF halves."""

import math

import cv2
import numpy as np

GAIN = 2.0  # the paper's X = 2 (I − Ī)
KERNEL_REACH = 3.0  # standard deviations on each side of the Gaussian's centre


def intensities(picture: np.ndarray, colour: bool) -> np.ndarray:
    """An 8-bit BGR picture as CIELab planes × height × width: L, a and b, or L alone for grey.

    The planes keep their own units (L runs from 0 to 100), so that ε₂ is small beside X.
    """
    if not colour:
        picture = cv2.cvtColor(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
    lab = cv2.cvtColor(picture.astype(np.float32) / 255, cv2.COLOR_BGR2Lab)
    return np.ascontiguousarray(lab.transpose(2, 0, 1)[: 3 if colour else 1])


def contrast(planes: np.ndarray, sigma: float) -> np.ndarray:
    """Each plane's rise above its local mean, then each one's fall below it."""
    size = 2 * math.ceil(KERNEL_REACH * sigma) + 1
    means = [
        cv2.GaussianBlur(plane, (size, size), sigma, borderType=cv2.BORDER_REFLECT)
        for plane in planes
    ]
    return on_off(GAIN * (planes - np.stack(means)))


def on_off(signed: np.ndarray) -> np.ndarray:
    """The positive parts of the planes, then their rectified negative parts."""
    return np.maximum(np.concatenate([signed, -signed]), 0)


def mirror_crop(planes: np.ndarray, top: int, left: int, height: int, width: int) -> np.ndarray:
    """A rectangle of the planes, as if they were padded without end by their mirror images."""

    def reflected(start: int, count: int, length: int) -> np.ndarray:
        index = np.arange(start, start + count) % (2 * length)
        return np.minimum(index, 2 * length - 1 - index)

    rows = planes.take(reflected(top, height, planes.shape[-2]), axis=-2)
    return rows.take(reflected(left, width, planes.shape[-1]), axis=-1)
