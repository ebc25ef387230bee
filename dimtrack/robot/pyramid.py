"""A frame at halved sizes, so that a landmark looks the same from near and from far."""

import math

import cv2
import numpy as np

from dimtrack.boxes import Box, centre
from dimtrack.tracking.pose import SAMPLES, Grid, Picture, Pose


def pose_of(box: Box) -> Pose:
    return Pose(complex(*centre(box)), box.w, box.h)


class Pyramid:
    """Levels are made when they are first sampled."""

    def __init__(self, pixels: np.ndarray) -> None:
        """`pixels` are contiguous 8-bit BGR."""
        self.pixels = pixels
        self.extent = complex(pixels.shape[1], pixels.shape[0])
        self._levels = [Picture(pixels, 255.0)]

    def holds(self, point: complex) -> bool:
        return self._levels[0].holds(point)

    def sample(self, grid: Grid) -> np.ndarray:
        """The pixels under a grid, from the level where its samples lie about a pixel apart."""
        stride = math.sqrt(grid.cell_w * grid.cell_h) / SAMPLES
        wanted = max(0, math.floor(math.log2(stride)))
        while len(self._levels) <= wanted and min(self._levels[-1].pixels.shape[:2]) >= 4:
            last = self._levels[-1].pixels
            rows, columns = last.shape[0] // 2, last.shape[1] // 2
            even = last[: 2 * rows, : 2 * columns]
            half = cv2.resize(even, (columns, rows), interpolation=cv2.INTER_AREA)
            self._levels.append(Picture(half, 255.0))
        level = min(wanted, len(self._levels) - 1)
        (point, w, h, angle), shrink = grid.pose, 0.5**level
        small = Pose(point * shrink, w * shrink, h * shrink, angle)
        span = h / grid.cell_h, w / grid.cell_w
        return self._levels[level].sample(Grid(small, span, grid.shape))
