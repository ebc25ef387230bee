"""From beliefs to places (the paper's section 3.3): sums over neighbourhoods, and local maxima."""

import cv2
import numpy as np


def elliptical_sum(plane: np.ndarray, height: float, width: float) -> np.ndarray:
    """At each place, the sum of the values in an ellipse about it.

    Half a pixel on each radius counts the pixels that the ellipse only reaches into. One that is
    under a pixel across leaves the plane as it is.
    """
    radii = (height + 1) / 2, (width + 1) / 2
    rows, columns = (np.arange(-int(radius), int(radius) + 1) / radius for radius in radii)
    kernel = (rows[:, None] ** 2 + columns**2 <= 1).astype(np.float32)
    if kernel.size == 1:
        return plane
    return cv2.filter2D(plane, -1, kernel, borderType=cv2.BORDER_CONSTANT)


def local_maxima(plane: np.ndarray, floor: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the values above `floor` that none of 8 neighbours beats, highest first.

    Between equal neighbours, the first in reading order wins.
    """
    earlier = np.array([[1, 1, 1], [1, 0, 0], [0, 0, 0]], np.uint8)
    later = earlier[::-1, ::-1].copy()
    is_peak = (plane > cv2.dilate(plane, earlier)) & (plane >= cv2.dilate(plane, later))
    rows, columns = np.nonzero(is_peak & (plane > floor))
    order = np.argsort(-plane[rows, columns], kind="stable")
    return rows[order], columns[order]
