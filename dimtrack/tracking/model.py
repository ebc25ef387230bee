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
from dimtrack.tracking.pose import Picture, Pose, clip, taper
from dimtrack.tracking.window import Window

# A template's long side is the resolution times this power of the aspect ratio, up to a limit.
# Cells are stretched to make up the rest.
ELONGATION, MAX_STRETCH = 0.4, 1.7
TEMPLATE_TAPER = 0.7  # power of a Hann window
COLOUR_RATE = 0.6  # times the learning rate
RIVAL_REACH = 0.25  # target sizes over which a peak passes from the target's to a rival's
TOUCHING = 0.9  # target sizes: a nearer rival spoils the target's look and apparent speed


def template_canvas(config: Config) -> tuple[int, int]:
    """Even rows and columns that hold any template. Narrower ones would save the solver nothing."""
    return min(2 * math.ceil(config.resolution * MAX_STRETCH / 2), WIDTH_STEP), WIDTH_STEP


def window_shape(config: Config) -> tuple[int, int]:
    # Rows come in finer steps than columns, and cost least just under a multiple of 16.
    side = round(config.resolution * config.window) - 2
    return fast_shape(side, side)


class Sighting(NamedTuple):
    """The best account of the target at one place."""

    fit: Fit
    belief: float  # the height of DIM's peak; NaN for a mere glance
    runner_up: float  # the height of the next one nearby
    odds: float  # log odds that this is the target
    window: Window

    @property
    def pose(self) -> Pose:
        return self.fit.pose


class Model:
    def __init__(self, config: Config, picture: Picture, pose: Pose) -> None:
        self._config = config
        most = min(MAX_STRETCH, WIDTH_STEP / config.resolution)
        stretch = clip((pose.w / pose.h) ** ELONGATION, 1 / most, most)
        self.span = round(config.resolution / stretch), round(config.resolution * stretch)
        self.taper = taper(*self.span, TEMPLATE_TAPER)
        self.distractors: tuple[Window, list[complex]] | None = None  # where they were last cut
        self._shape = window_shape(config)
        self._colours = Colours()
        grid = self.window(pose).grid
        bins = measure(picture.sample(grid), self._colours.probability).bins
        self._colours.learn(bins, grid, pose, 1.0)
        self._appearance = Appearance(picture, pose, self.span, self._colours.probability)
        self._gauge = Gauge()

    def window(self, pose: Pose) -> Window:
        return Window(pose, self.span, self._shape)

    def describe(self, picture: Picture, window: Window, X: np.ndarray) -> None:
        """Sample the window and write its channels into X."""
        window.pixels = picture.sample(window.grid)
        cells = measure(window.pixels, self._colours.probability)
        window.bins = cells.bins
        fill_channels(cells, math.sqrt(window.span[0] * window.span[1]), X)

    def locate(
        self, picture: Picture, window: Window, near: complex, reach: float, rivals: list[complex]
    ) -> Sighting:
        """DIM's best peak within about `reach` target sizes of a point, and not a rival's."""
        cells = self._config.resolution
        place, belief, runner_up = maps.best_place(
            window.Y,
            self.span,
            window.place(near),
            reach * cells,
            np.array([window.place(rival) for rival in rivals], complex),
            RIVAL_REACH * cells,
            np.empty_like(window.Y),
        )
        fit = self._fit(picture, window, place)
        return Sighting(fit, belief, runner_up, self._gauge.odds(fit, belief, runner_up), window)

    def rehearse(self, picture: Picture, window: Window) -> None:
        """Run the kernels that a frame will, to no effect: the first must not wait for them."""
        sighting = self.locate(picture, window, window.grid.pose.centre, 1.0, [])
        self._appearance.learn(sighting.fit, 0.0, 0.0)

    def glance(self, picture: Picture, window: Window, place: complex) -> Sighting:
        """Judge a place by its looks alone."""
        fit = self._fit(picture, window, place)
        return Sighting(fit, math.nan, math.nan, self._gauge.odds_by_looks(fit), window)

    def _fit(self, picture: Picture, window: Window, place: complex) -> Fit:
        pose = window.grid.pose.at(window.point(place))
        return self._appearance.fit(picture, pose, self._config.rotation)

    def cut_target(self, window: Window, point: complex, rate: float, cuts: np.ndarray) -> None:
        place = window.place(point)
        cuts[:] = window.index, place.real, place.imag, rate

    def cut_distractors(
        self, window: Window, point: complex, rivals: list[complex], cuts: np.ndarray
    ) -> None:
        """Ask for templates of the rivals in view, then of what correlates best with the target."""
        count = self._config.distractors
        rivals = list(filter(window.covers, rivals))[: (count + 1) // 2]
        places = [window.place(rival) for rival in rivals]
        places += window.peaks(window.correlation, [point, *rivals], count - len(rivals))
        self.distractors = window, places
        if places:
            cuts[OWN_TEMPLATES:] = [(window.index, each.real, each.imag, 1.0) for each in places]

    def learn(self, sighting: Sighting, share: float, cuts: np.ndarray) -> None:
        """Take in a sighting at this share of the learning rate."""
        window, rate = sighting.window, share * self._config.learning_rate
        self.cut_target(window, sighting.pose.centre, rate, cuts[0])
        self._colours.learn(window.bins, window.grid, sighting.pose, rate * COLOUR_RATE)
        self._appearance.learn(sighting.fit, self._config.learning_rate, share)
        self._gauge.learn(sighting.belief)
