"""Looking for one landmark in a part of a frame, with its rivals competing in DIM."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from dimtrack.dim.device import Device
from dimtrack.dim.shapes import WIDTH_STEP, fast_shape
from dimtrack.dim.solver import Settings
from dimtrack.robot.landmark import Landmark, View
from dimtrack.robot.likeness import Fit, Likeness, Shot, relit
from dimtrack.robot.pyramid import Pyramid, pose_of
from dimtrack.robot.sweep import Sweep
from dimtrack.tracking.channels import CHANNELS, fill_channels, measure
from dimtrack.tracking.colours import Colours
from dimtrack.tracking.maps import spaced_peaks
from dimtrack.tracking.pose import Grid, Pose, taper

RESOLUTION = 7  # cells across the landmark, as √(width · height)
ELONGATION, MAX_STRETCH = 0.4, 1.7  # a template is less oblong than its box; cells take the rest
TAPER_POWER = 0.5
ITERATIONS = 3
WINDOW = fast_shape(30, 30)  # cells round one place
COMPETING_DISTRACTORS = 3
PEAKS, PEAK_SPACING = 3, 0.6  # examined in each tile; and their least distance, in sides
MIN_BELIEF = 0.2  # a peak under this share of the taught view's is not examined
# What measuring a cell costs, in templates; and examining a grid's peaks, in cells × templates.
FEATURE_WORK, PEAK_WORK = 4, 16_000


class Find(NamedTuple):
    fit: Fit
    lead: float  # log of DIM's peak over the highest other one in its grid


class Finder:
    """`others` are the other landmarks that are followed: they compete as rivals."""

    def __init__(self, landmark: Landmark, others: Sequence[Landmark], device: Device) -> None:
        self._device = device
        views = [_shot(view) for view in landmark._views]
        first, zoom = views[0][1], landmark._views[0].zoom
        self.taught = Pose(0j, first.w * zoom, first.h * zoom)  # in the camera's pixels
        stretch = min(max((first.w / first.h) ** ELONGATION, 1 / MAX_STRETCH), MAX_STRETCH)
        self.span = round(RESOLUTION / stretch), round(RESOLUTION * stretch)
        self._probability = self._learn_colours(views)

        distractors = [_shot(view) for view in landmark._distractors]
        strangers = [_shot(other._views[0], first.w / first.h) for other in others]
        self.likeness = Likeness(views, distractors + strangers, self.span, self._probability)
        competing = views + distractors[:COMPETING_DISTRACTORS] + strangers
        self._settings = Settings(ITERATIONS, wanted=len(views))
        self._templates = device.upload(np.stack([self._template(*s) for s in competing])[None])
        self._usual = 1e-6 + float(
            np.median([self._beliefs(frame, self.window(pose)).max() for frame, pose in views])
        )

    def sweep(self, extent: complex) -> Sweep:
        return Sweep(extent, self.taught, self.span)

    def window(self, pose: Pose) -> Grid:
        return Grid(pose, self.span, WINDOW)

    def work(self, grid: Grid) -> int:
        """What a search of this grid costs, in cells × templates."""
        return math.prod(grid.shape) * (self._templates.shape[1] + FEATURE_WORK) + PEAK_WORK

    def search(self, frame: Pyramid, grid: Grid) -> list[Find]:
        """What DIM's highest peaks in a grid turn out to be."""
        beliefs = self._beliefs(frame, grid) / self._usual
        places = np.zeros(PEAKS, complex)
        spaced_peaks(beliefs.copy(), self.span, PEAK_SPACING, places, 0)
        heights = beliefs[places.imag.astype(int), places.real.astype(int)].tolist()
        finds = []
        for rank, (place, height) in enumerate(zip(places.tolist(), heights, strict=True)):
            point = grid.to_frame(place + complex(self.span[1], self.span[0]) / 2)
            if height >= MIN_BELIEF and frame.holds(point):
                other = max(heights[0 if rank else 1], MIN_BELIEF / 2)
                fit = self.likeness.fit(frame, grid.pose.at(point))
                finds.append(Find(fit, math.log(height / other)))
        return finds

    def _beliefs(self, frame: Pyramid, grid: Grid) -> np.ndarray:
        """Y of the landmark's own views, blurred by a cell, by the template's top left corner."""
        X = self._device.upload(self._channels(frame, grid)[None])
        Y = self._device.solve(X, self._templates, self._settings).Y
        return cv2.GaussianBlur(self._device.download(Y[0].sum(axis=0)), (3, 3), 0)

    def _channels(self, frame: Pyramid, grid: Grid) -> np.ndarray:
        X = np.empty((CHANNELS, *grid.shape), np.float32)
        fill_channels(measure(frame.sample(grid), self._probability), RESOLUTION, X)
        return X

    def _template(self, frame: Pyramid, pose: Pose) -> np.ndarray:
        rows, columns = self.span
        X = self._channels(frame, Grid(pose, self.span, (3 * rows, 3 * columns)))
        template = X[:, rows:-rows, columns:-columns] * taper(rows, columns, TAPER_POWER)
        return np.pad(template, ((0, 0), (0, 0), (0, WIDTH_STEP - columns)))

    def _learn_colours(self, views: list[Shot]) -> np.ndarray:
        colours, count = Colours(), 0
        span = 2 * self.span[0], 2 * self.span[1]
        for frame, pose in views:
            grid = Grid(pose, span, (3 * span[0], 3 * span[1]))
            for lit in relit(frame.sample(grid)):
                count += 1
                colours.learn(measure(lit, colours.probability).bins, grid, pose, 1 / count)
        return colours.probability


def _shot(view: View, aspect: float | None = None) -> Shot:
    """A view ready for sampling; with an aspect, in a box of that shape and of the same area."""
    pose = pose_of(view.box)
    if aspect:
        pose = Pose(pose.centre, pose.size * math.sqrt(aspect), pose.size / math.sqrt(aspect))
    return Pyramid(view.picture), pose
