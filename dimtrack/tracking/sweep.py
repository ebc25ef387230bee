"""The order in which a frame is searched: one tile at a time, from where the target was outwards."""

import math
from itertools import cycle

from dimtrack.tracking.pose import Grid, Picture, Pose

SCALES = (1.0, 1.0, 0.7, 1.0, 1.4)  # of successive sweeps: a target may return nearer or further


class Sweep:
    def __init__(self, span: tuple[int, int], shape: tuple[int, int]) -> None:
        self._span, self._shape = span, shape
        self.restart()

    def restart(self) -> None:
        self._scales = cycle(SCALES)
        self._tiles: list[Pose] = []

    def next_tile(self, picture: Picture, pose: Pose, rescale: bool) -> Grid:
        if not self._tiles:
            scale = next(self._scales) if rescale else 1.0
            w, h = pose.w * scale, pose.h * scale
            xs = _centres(picture.extent.real, w, self._span[1], self._shape[1])
            ys = _centres(picture.extent.imag, h, self._span[0], self._shape[0])
            self._tiles = [Pose(complex(x, y), w, h) for x in xs for y in ys]
            self._tiles.sort(key=lambda tile: -abs(tile.centre - pose.centre))
        return Grid(self._tiles.pop(), self._span, self._shape)


def _centres(length: float, side: float, span: int, cells: int) -> list[float]:
    """Along one axis, enough tiles that a target centred anywhere lies whole in one of them."""
    covered = (cells - span - 2) * side / span
    count = math.ceil(length / covered)
    return [(index + 0.5) * length / count for index in range(count)]
