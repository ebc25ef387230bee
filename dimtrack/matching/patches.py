"""Patches of pixels: cut with a turn and a scale, and aligned to a picture."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from dimtrack.boxes import Box, centre

Point = tuple[float, float]


class Pose(NamedTuple):
    scale: float = 1.0
    angle: float = 0.0  # degrees, anticlockwise

    def turn(self) -> np.ndarray:
        """The 2 × 2 matrix that rotates x, y offsets by the angle."""
        return cv2.getRotationMatrix2D((0, 0), self.angle, 1)[:, :2]


UPRIGHT = Pose()


def cut(
    picture: np.ndarray, middle: Point, size: tuple[float, float], pose: Pose = UPRIGHT
) -> tuple[np.ndarray, Point]:
    """A posed patch of about this width and height, mirrored where it leaves the picture.

    An upright patch is snapped to whole pixels so that it is not blurred. The second result says
    how far `middle` lies from the patch's own middle, at size / 2.
    """
    half, wanted = np.array(size) / 2, np.array(middle)
    snapped = np.floor(wanted - half + 0.5) + half if pose == UPRIGHT else wanted
    linear = pose.scale * pose.turn()
    # OpenCV puts a pixel's centre at whole coordinates, and boxes put its corner there.
    matrix = np.column_stack([linear, half - 0.5 - linear @ (snapped - 0.5)])
    whole = math.ceil(size[0]), math.ceil(size[1])
    patch = cv2.warpAffine(picture, matrix, whole, borderMode=cv2.BORDER_REFLECT)
    dx, dy = wanted - snapped
    return patch, (dx, dy)


class Aligner:
    """Finds, near a given place, where a posed target's pixels fit a picture best."""

    def __init__(self, reference: np.ndarray, box: Box, pose: Pose, colour: bool) -> None:
        # An upright rectangle that lies mostly inside the turned box.
        w, h = np.hypot(*(pose.turn() * box[2:]).T) * pose.scale
        self._size = max(round(w), 1), max(round(h), 1)
        self._colour = colour
        self._patch, self._offset = self._cut(reference, centre(box), self._size, pose)

    def __call__(self, picture: np.ndarray, near: Point, reach: int) -> tuple[Point, float]:
        """The best centre within `reach` pixels each way, and its ZNCC."""
        size = self._size[0] + 2 * reach, self._size[1] + 2 * reach
        window, (dx, dy) = self._cut(picture, near, size, UPRIGHT)
        fits = cv2.matchTemplate(window, self._patch, cv2.TM_CCOEFF_NORMED)
        _, best, _, (column, row) = cv2.minMaxLoc(fits)
        x = near[0] - dx + column - reach + self._offset[0]
        y = near[1] - dy + row - reach + self._offset[1]
        # OpenCV gives a patch of one colour a ZNCC of 1 everywhere.
        return (x, y), best if fits.min() < best else 0.0

    def _cut(
        self, picture: np.ndarray, middle: Point, size: tuple[int, int], pose: Pose
    ) -> tuple[np.ndarray, Point]:
        patch, offset = cut(picture, middle, size, pose)
        return patch if self._colour else cv2.cvtColor(patch, cv2.COLOR_BGR2GRAY), offset
