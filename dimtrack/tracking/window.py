"""A part of the frame that DIM is asked to explain, and its maps once it has."""

import math

import numpy as np

from dimtrack.tracking import maps
from dimtrack.tracking.pose import Grid, Pose

PEAK_SPACING = 0.55  # least distance between peaks, in the target's sides


class Window:
    """A point is in the frame's pixels. A place is in the maps: a template's top left cell."""

    __slots__ = ("Y", "_corner", "bins", "correlation", "grid", "index", "pixels", "span")
    index: int  # in its batch
    pixels: np.ndarray
    bins: np.ndarray  # the colour bin of each of those pixels
    Y: np.ndarray  # the sum of the target's own templates' beliefs
    correlation: np.ndarray

    def __init__(self, pose: Pose, span: tuple[float, float], shape: tuple[int, int]) -> None:
        """Centred on a pose, which spans `span` of the window's `shape` rows and columns."""
        self.grid = Grid(pose, span, shape)
        self.span = math.ceil(span[0]), math.ceil(span[1])
        self._corner = complex(span[1], span[0]) / 2

    def place(self, point: complex) -> complex:
        """Where a target that is centred on this point would peak."""
        return self.grid.to_cells(point) - self._corner

    def point(self, place: complex) -> complex:
        return self.grid.to_frame(place + self._corner)

    def covers(self, point: complex, margin: float = 0.0) -> bool:
        """Whether a target centred on this point lies whole in the window, by `margin` cells."""
        place, (rows, columns) = self.place(point), self.grid.shape
        return (
            margin <= place.real <= columns - self.span[1] - margin
            and margin <= place.imag <= rows - self.span[0] - margin
        )

    def peaks(self, values: np.ndarray, taken: list[complex], count: int) -> list[complex]:
        """The places where one of the maps is highest, away from each other and taken points."""
        places = np.array([*map(self.place, taken), *[0j] * count], complex)
        maps.spaced_peaks(values.copy(), self.span, PEAK_SPACING, places, len(taken))
        return places[len(taken) :].tolist()
