"""The order in which a frame is searched: every size of the landmark, one tile at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dimtrack.dim.shapes import WIDTH_STEP, fast_shape
from dimtrack.tracking.pose import Grid, Pose

TILE = 63, 96  # cells: the largest plane whose work stays in the CPU's cache
SIZE_STEP = 1.3  # DIM tolerates half of this either way
MIN_SIZE = 16.0  # pixels, as √(width · height), unless the landmark was taught smaller
# A size that is k times off the expected one is taken to be k^-FOCUS as likely, but never less than
# NEAR if larger or FAR if smaller: a robot looks for landmarks from further than it learned them.
FOCUS, NEAR, FAR = 3.0, 0.01, 0.25
TILE_COST = 2000  # cells that take as long as examining a tile's peaks


@dataclass
class _Level:
    """The tiles that cover the frame at one size."""

    tiles: list[Grid]
    period: float = 0.0  # between two of its tiles, in the sweep's own time
    due: float = 0.0
    done: int = 0


class Sweep:
    """An endless round. Sizes come up more often as they are likelier and cheaper to cover."""

    def __init__(self, extent: complex, taught: Pose, span: tuple[int, int]) -> None:
        self.extent = extent
        smallest = min(0, math.ceil(math.log(MIN_SIZE / taught.size, SIZE_STEP)))
        filling = min(extent.real / taught.w, extent.imag / taught.h)
        largest = round(math.log(filling, SIZE_STEP))
        self._levels = [
            _Level(_cover(extent, taught.w * SIZE_STEP**k, taught.h * SIZE_STEP**k, span))
            for k in range(min(smallest, largest), largest + 1)
        ]
        self.expect(taught.at(extent / 2))

    def expect(self, pose: Pose) -> None:
        """Start again from this place and size."""
        for level in self._levels:
            level.tiles.sort(key=lambda tile: abs(tile.pose.centre - pose.centre))
            first, count = level.tiles[0], len(level.tiles)
            ratio = first.pose.size / pose.size
            chance = max(ratio**-FOCUS, NEAR) if ratio > 1 else max(ratio**FOCUS, FAR)
            cost = count * (math.prod(first.shape) + TILE_COST)
            # Rounds at a rate of √(chance / cost) make the expected wait shortest.
            level.period = math.sqrt(cost / chance) / count
            level.due, level.done = level.period, 0

    def tiles(self) -> Iterator[Grid]:
        """The next tiles for one frame, in which none comes twice. Take as many as time allows."""
        left = [len(level.tiles) for level in self._levels]
        while waiting := [(level.due, k) for k, level in enumerate(self._levels) if left[k]]:
            now, k = min(waiting)
            for level in self._levels:  # One that had to wait has not earned extra turns.
                level.due = max(level.due, now)
            level = self._levels[k]
            left[k] -= 1
            level.due += level.period
            level.done += 1
            yield level.tiles[(level.done - 1) % len(level.tiles)]


def _cover(extent: complex, w: float, h: float, span: tuple[int, int]) -> list[Grid]:
    """Equal tiles, such that a box of this size centred anywhere lies whole in one of them."""
    counts, needed = [], []
    for cells, side, most in zip(
        (extent.imag / h * span[0], extent.real / w * span[1]), span, TILE, strict=True
    ):
        counts.append(math.ceil(cells / (most - side - 1)))
        needed.append(math.ceil(cells / counts[-1]) + side + 1)
    shape = fast_shape(needed[0], max(needed[1], 2 * WIDTH_STEP))
    xs = [(n + 0.5) * extent.real / counts[1] for n in range(counts[1])]
    ys = [(n + 0.5) * extent.imag / counts[0] for n in range(counts[0])]
    return [Grid(Pose(complex(x, y), w, h), span, shape) for x in xs for y in ys]
