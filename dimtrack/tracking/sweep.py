"""The order in which a frame is searched: tile by tile, outwards from where the target was."""

import math
from itertools import cycle

from dimtrack.config import Config
from dimtrack.dim.shapes import fast_shape
from dimtrack.tracking.bank import COARSE
from dimtrack.tracking.pose import Picture, Pose
from dimtrack.tracking.window import Window

TILE_ROWS, TILE_COLUMNS = 0.8, 1.25  # times the side of a square tile, as frames are wide

# The size that each sweep looks for, as a multiple of the target's last. None is its first size,
# upright, in case the box had gone wrong before the target was lost.
SCALES = (1.0, None, 1.0, 0.65, 1.0, 1.5)


class Sweep:
    def __init__(self, config: Config, first: Pose, span: tuple[int, int]) -> None:
        """The target's templates span these rows and columns."""
        self._first, self._span = first, (span[0] / COARSE, span[1] / COARSE)
        side = config.search_window * config.resolution / COARSE
        self._shape = fast_shape(int(side * TILE_ROWS), int(side * TILE_COLUMNS))
        self.restart()

    def restart(self) -> None:
        self._scales = cycle(SCALES)
        self._tiles: list[Pose] = []

    def next_tile(self, picture: Picture, last: Pose) -> Window:
        if not self._tiles:
            scale = next(self._scales)
            sought = last._replace(w=last.w * scale, h=last.h * scale) if scale else self._first
            self._tiles = self._cover(picture, sought)
            self._tiles.sort(key=lambda tile: -abs(tile.centre - last.centre))
        return Window(self._tiles.pop(), self._span, self._shape)

    def _cover(self, picture: Picture, sought: Pose) -> list[Pose]:
        """Tiles, turned as the target is, one of which holds it whole wherever its centre lies."""
        frame, turn = picture.extent, sought.turn
        cos, sin = abs(turn.real), abs(turn.imag)
        step_x = (self._shape[1] - self._span[1] - 1) * sought.w / self._span[1]
        step_y = (self._shape[0] - self._span[0] - 1) * sought.h / self._span[0]
        xs = _spread(frame.real * cos + frame.imag * sin, step_x)
        ys = _spread(frame.real * sin + frame.imag * cos, step_y)
        centres = [frame / 2 + turn * complex(x, y) for x in xs for y in ys]
        reach = math.hypot(step_x, step_y) / 2
        return [sought.at(c) for c in centres if abs(picture.nearest(c) - c) < reach]


def _spread(length: float, step: float) -> list[float]:
    count = math.ceil(length / step)
    return [((index + 0.5) / count - 0.5) * length for index in range(count)]
