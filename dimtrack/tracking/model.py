"""What has been learned about one target, and how a window is read in that light."""

import math
from typing import NamedTuple

import numpy as np

from dimtrack.config import Config
from dimtrack.dim.shapes import WIDTH_STEP, fast_shape
from dimtrack.tracking import maps
from dimtrack.tracking.appearance import Appearance, Fit
from dimtrack.tracking.bank import OWN_TEMPLATES
from dimtrack.tracking.channels import fill_channels, measure
from dimtrack.tracking.colours import Colours
from dimtrack.tracking.confidence import Gauge
from dimtrack.tracking.pose import Grid, Picture, Pose, taper

MAX_STRETCH = 1.7  # a template's long side over the resolution; cells take up the rest
ELONGATION = 0.4
TAPER_POWER = 0.7
DISTRACTOR_SPACING = 0.65  # least distance between the target and distractors, in its sides
COLOUR_RATE = 0.5  # times the learning rate
RIVAL_REACH = 0.25  # target sizes


def template_canvas(config: Config) -> tuple[int, int]:
    """Rows and columns that hold any template. Up to this width, all cost the solver the same."""
    return min(round(config.resolution * MAX_STRETCH), WIDTH_STEP), WIDTH_STEP


def window_shape(config: Config) -> tuple[int, int]:
    # Rows come in finer steps than columns, and cost least just under a multiple of 16.
    side = round(config.resolution * config.window)
    return fast_shape(side - 2, side - 2)


class Window:
    """A grid of the frame that DIM is asked to explain."""

    __slots__ = ("Y", "bins", "correlation", "grid", "index", "pixels")
    index: int  # in its batch
    pixels: np.ndarray
    bins: np.ndarray
    Y: np.ndarray  # the sum of the target's own templates' beliefs
    correlation: np.ndarray

    def __init__(self, grid: Grid) -> None:
        self.grid = grid


class Sighting(NamedTuple):
    """The best account of the target at one place."""

    fit: Fit
    belief: float  # the height of DIM's peak
    confidence: float
    window: Window

    @property
    def pose(self) -> Pose:
        return self.fit.pose


class Model:
    def __init__(self, config: Config, picture: Picture, pose: Pose) -> None:
        self._config = config
        most = min(MAX_STRETCH, WIDTH_STEP / config.resolution)
        stretch = min(max((pose.w / pose.h) ** ELONGATION, 1 / most), most)
        self.span = round(config.resolution / stretch), round(config.resolution * stretch)
        self.taper = taper(*self.span, TAPER_POWER)
        self.distractors: list[complex] = []  # where in the frame they were last cut
        self._shape = window_shape(config)
        self._corner = complex(self.span[1], self.span[0]) / 2
        self._colours = Colours()
        grid = self.window(pose).grid
        bins = measure(picture.sample(grid), self._colours.probability).bins
        self._colours.learn(bins, grid, pose, 1.0)
        self._appearance = Appearance(picture, pose, self.span, self._colours.probability)
        self._gauge = Gauge(self._appearance.fit(picture, pose, False))

    def window(self, pose: Pose) -> Window:
        return Window(Grid(pose, self.span, self._shape))

    def place(self, window: Window, point: complex) -> complex:
        """Where in the window's maps a target centred on this point of the frame would peak."""
        return window.grid.to_cells(point) - self._corner

    def point(self, window: Window, place: complex) -> complex:
        return window.grid.to_frame(place + self._corner)

    def covers(self, window: Window, point: complex, margin: float = 1.0) -> bool:
        place, (rows, columns) = self.place(window, point), window.grid.shape
        return (
            margin <= place.real <= columns - self.span[1] - margin
            and margin <= place.imag <= rows - self.span[0] - margin
        )

    def describe(self, picture: Picture, window: Window, X: np.ndarray) -> None:
        """Sample the window and write its channels into X."""
        window.pixels = picture.sample(window.grid)
        cells = measure(window.pixels, self._colours.probability)
        window.bins = cells.bins
        fill_channels(cells, self._config.resolution, X)

    def locate(
        self,
        picture: Picture,
        window: Window,
        expected: complex,
        reach: float,
        rivals: list[complex],
    ) -> Sighting:
        """DIM's best peak within about `reach` target sizes of a point, and not a rival's."""
        cells = self._config.resolution
        place, belief = maps.best_place(
            window.Y,
            self.span,
            self.place(window, expected),
            reach * cells,
            np.array([self.place(window, rival) for rival in rivals], complex),
            RIVAL_REACH * cells,
        )
        return self.examine(picture, window, self.point(window, place), belief)

    def examine(
        self, picture: Picture, window: Window, point: complex, belief: float = math.nan
    ) -> Sighting:
        fit = self._appearance.fit(picture, window.grid.pose.at(point), self._config.rotation)
        return Sighting(fit, belief, self._gauge.confidence(fit, belief), window)

    def peaks(
        self, window: Window, values: np.ndarray, taken: list[complex], count: int
    ) -> list[complex]:
        """The points of the frame where one of the window's maps is highest, away from others."""
        places = np.zeros(len(taken) + count, complex)
        places[: len(taken)] = [self.place(window, point) for point in taken]
        maps.spaced_peaks(values.copy(), self.span, DISTRACTOR_SPACING, places, len(taken))
        return [self.point(window, place) for place in places[len(taken) :].tolist()]

    def cut_target(self, window: Window, point: complex, rate: float, cuts: np.ndarray) -> None:
        place = self.place(window, point)
        cuts[:] = window.index, place.real, place.imag, rate

    def cut_distractors(
        self, window: Window, point: complex, rivals: list[complex], cuts: np.ndarray
    ) -> None:
        """Ask for templates of the rivals in view, then of what correlates best with the target."""
        count = self._config.distractors
        chosen = [rival for rival in rivals if self.covers(window, rival, 0)][: (count + 1) // 2]
        chosen += self.peaks(window, window.correlation, [point, *chosen], count - len(chosen))
        self.distractors = chosen
        if chosen:
            places = [self.place(window, each) for each in chosen]
            cuts[OWN_TEMPLATES:] = [(window.index, p.real, p.imag, 1) for p in places]

    def learn(self, sighting: Sighting, share: float, cuts: np.ndarray) -> None:
        """Take in a sighting at this share of the learning rate."""
        window, rate = sighting.window, share * self._config.learning_rate
        self.cut_target(window, sighting.pose.centre, rate, cuts[0])
        self._colours.learn(window.bins, window.grid, sighting.pose, rate * COLOUR_RATE)
        self._appearance.learn(sighting.fit, rate)

    def expect(self, sighting: Sighting) -> None:
        self._gauge.learn(sighting.fit, sighting.belief)
