"""Where a target lies in a frame, and grids of cells laid over it."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from dimtrack.boxes import Box, around
from dimtrack.frames import to_bgr8

SAMPLES = 2  # pixels resampled along each side of a cell

_WARP = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class Pose(NamedTuple):
    """A rectangle turned clockwise about its centre. Points are complex: x + iy, in pixels."""

    centre: complex
    w: float
    h: float
    angle: float = 0.0  # radians

    @property
    def size(self) -> float:
        return math.sqrt(self.w * self.h)

    @property
    def turn(self) -> complex:
        return complex(math.cos(self.angle), math.sin(self.angle))

    def at(self, centre: complex) -> Pose:
        return Pose(centre, self.w, self.h, self.angle)

    def distance(self, point: complex) -> float:
        """From the centre, in widths and heights."""
        offset = (point - self.centre) / self.turn
        return math.hypot(offset.real / self.w, offset.imag / self.h)

    def box(self) -> Box:
        """The upright box round the inscribed ellipse: few objects fill their corners."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        w, h = math.hypot(self.w * cos, self.h * sin), math.hypot(self.w * sin, self.h * cos)
        return around(self.centre.real, self.centre.imag, w, h)


class Grid:
    """Rows × columns of cells centred on a pose, which itself spans `span` (rows, columns)."""

    __slots__ = ("cell_h", "cell_w", "middle", "pose", "shape", "turn")

    def __init__(self, pose: Pose, span: tuple[float, float], shape: tuple[int, int]) -> None:
        self.pose, self.shape, self.turn = pose, shape, pose.turn
        self.cell_h, self.cell_w = pose.h / span[0], pose.w / span[1]
        self.middle = complex(shape[1], shape[0]) / 2

    def to_frame(self, place: complex) -> complex:
        """A place in cells from the grid's top left corner, as a point in the frame."""
        offset = place - self.middle
        pixels = complex(offset.real * self.cell_w, offset.imag * self.cell_h)
        return self.pose.centre + self.turn * pixels

    def to_cells(self, point: complex) -> complex:
        pixels = (point - self.pose.centre) / self.turn
        return self.middle + complex(pixels.real / self.cell_w, pixels.imag / self.cell_h)

    def corners(self) -> np.ndarray:
        rows, columns = self.shape
        places = (0, columns, complex(columns, rows), complex(0, rows))
        return np.array([(p.real, p.imag) for p in map(self.to_frame, places)])


class Picture(NamedTuple):
    """A checked frame. Only the parts that are sampled are read or converted."""

    pixels: np.ndarray
    white: float

    @property
    def extent(self) -> complex:
        return complex(self.pixels.shape[1], self.pixels.shape[0])

    def holds(self, point: complex) -> bool:
        return 0 <= point.real <= self.pixels.shape[1] and 0 <= point.imag <= self.pixels.shape[0]

    def nearest(self, point: complex) -> complex:
        height, width = self.pixels.shape[:2]
        return complex(clip(point.real, 0, width), clip(point.imag, 0, height))

    def sample(self, grid: Grid) -> np.ndarray:
        """8-bit BGR under the grid. Beyond the frame, its edge is repeated."""
        pixels = self.pixels
        across, down = grid.turn * grid.cell_w / SAMPLES, 1j * grid.turn * grid.cell_h / SAMPLES
        # OpenCV puts a pixel's centre at whole coordinates, and boxes put its corner there.
        first = grid.to_frame(0j) + (across + down - (1 + 1j)) / 2
        if not (
            pixels.dtype == np.uint8 and pixels.shape[2:] == (3,) and pixels.flags.c_contiguous
        ):
            corners, last = grid.corners(), np.array(pixels.shape[1::-1]) - 1
            left, top = np.clip(corners.min(0) - 2, 0, last).astype(int)
            right, bottom = np.clip(corners.max(0) + 2, 0, last).astype(int)
            pixels = to_bgr8(pixels[top : bottom + 1, left : right + 1], self.white)
            first -= complex(left, top)
        move = np.array(
            ((across.real, down.real, first.real), (across.imag, down.imag, first.imag))
        )
        size = grid.shape[1] * SAMPLES, grid.shape[0] * SAMPLES
        return cv2.warpAffine(pixels, move, size, flags=_WARP, borderMode=cv2.BORDER_REPLICATE)


def taper(rows: int, columns: int, power: float) -> np.ndarray:
    """A Hann window, raised to a power, that is not quite zero at its edge."""
    hann = np.outer(np.hanning(rows + 2)[1:-1], np.hanning(columns + 2)[1:-1])
    return (hann**power).astype(np.float32)
