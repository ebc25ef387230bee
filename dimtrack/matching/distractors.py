"""Patches that are not the target, whose templates explain away what merely resembles it."""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from dimtrack.boxes import Box, centre
from dimtrack.dim.contrast import mirror_crop
from dimtrack.matching.channels import Channels
from dimtrack.matching.patches import UPRIGHT, Aligner
from dimtrack.matching.recipe import Recipe
from dimtrack.matching.templates import cut_template, outline, size_in_cells

Place = tuple[np.ndarray, Box]  # the picture that a distractor was cut from, and where


class Scenery:
    """A picture that gives distractors, which overlap neither its targets nor each other."""

    def __init__(
        self, picture: np.ndarray, targets: Sequence[Box], channels: Channels, recipe: Recipe
    ) -> None:
        self._picture, self._channels, self._recipe = picture, channels, recipe
        self._detailed = channels.shrink(picture)
        self._X = channels(self._detailed)
        self._random = np.random.default_rng(recipe.seed)
        zoom = channels.zoom
        # The middle and the size of each patch that is spoken for, as x, y in cells.
        self._taken = [(np.array(centre(box)) * zoom, size_in_cells(box, zoom)) for box in targets]

    def distractors(
        self, reference: np.ndarray, box: Box, shape: tuple[int, int]
    ) -> Iterator[tuple[Place, np.ndarray]]:
        """Places and templates of a target's size, the best first, until no more fit."""
        channels, recipe = self._channels, self._recipe
        size = size_in_cells(box, channels.zoom)
        w, h = map(int, size)
        if h > self._X.shape[1] or w > self._X.shape[2]:
            return
        priority = self._priority(reference, box, h, w)
        align = Aligner(reference, box, UPRIGHT, channels.colour)
        cleared = 0
        while True:
            for middle, other in self._taken[cleared:]:
                reach = recipe.spacing * (size + other) / 2
                left, top = np.maximum(np.floor(middle - size / 2 - reach) + 1, 0).astype(int)
                right, bottom = np.ceil(middle - size / 2 + reach).astype(int)
                priority[top:bottom, left:right] = -np.inf
            cleared = len(self._taken)
            y, x = divmod(int(priority.argmax()), priority.shape[1])
            if priority[y, x] < 0:
                return
            self._taken.append((np.array([x, y]) + size / 2, size))
            place = Box(*(value / channels.zoom for value in (x, y, w, h)))
            if recipe.twin < 1:
                _, likeness = align(self._picture, centre(place), math.ceil(1 / channels.zoom))
                if likeness > recipe.twin:
                    continue
            values = mirror_crop(self._X, y - (shape[0] - h) // 2, x - (shape[1] - w) // 2, *shape)
            yield (self._picture, place), values * outline(shape, size, UPRIGHT, recipe.taper)

    def _priority(self, reference: np.ndarray, box: Box, h: int, w: int) -> np.ndarray:
        """How much each place of a patch's top left corner is wanted; under 0 for not at all."""
        channels = self._channels
        places = self._X.shape[1] - h + 1, self._X.shape[2] - w + 1
        if self._recipe.choose == "random":
            return self._random.random(places, np.float32)
        priority = np.zeros(places, np.float32)
        if self._recipe.choose == "correlation":
            detailed = self._detailed if reference is self._picture else channels.shrink(reference)
            target = cut_template(detailed, box, UPRIGHT, (h, w), channels, self._recipe.taper)
            for plane, weights in zip(self._X, target.values, strict=True):
                priority += cv2.matchTemplate(plane, weights, cv2.TM_CCORR)
            return priority
        priority -= 1
        for keypoint in cv2.SIFT.create().detect(self._detailed):
            x, y = (np.array(keypoint.pt) + 0.5) * channels.zoom / channels.detail
            row, column = round(y - h / 2), round(x - w / 2)
            if 0 <= row < places[0] and 0 <= column < places[1]:
                priority[row, column] = max(priority[row, column], keypoint.response)
        return priority
