"""From pictures to DIM's input X, in two steps of resolution: pixels → detail → cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from dimtrack.boxes import Box
from dimtrack.dim.contrast import contrast, intensities
from dimtrack.errors import InputError
from dimtrack.matching.recipe import Recipe

MIN_CELLS = 5  # across the shorter side of a thin target
DETAIL = 3  # samples along a cell, from which gradients and colours are pooled
MAX_DETAIL = 36_000_000  # samples in a picture; an 8K frame has 33 million
ORIENTATIONS = 4  # over half a turn
GRADIENT_GAIN = 2.0  # per unit of L across two samples
COLOUR_BITS = 4  # for each of blue, green and red
SURROUND = 1.5  # target sides around the target, whose colours count as background
UNSEEN = 1e-5  # added to both histograms, so that a colour in neither has probability 0.5
# The most that the ON and OFF halves of the colour probability reach, in units of contrast.
TARGET_COLOUR_SPAN, BACKGROUND_COLOUR_SPAN = 40.0, 20.0


@dataclass(frozen=True)
class Channels:
    """How every picture of one search becomes X."""

    zoom: float  # cells a pixel
    detail: float  # samples a pixel
    sigma: float  # cells
    colour: bool
    gradients: bool
    probability: np.ndarray | None  # of being the target, for each colour bin

    def shrink(self, picture: np.ndarray) -> np.ndarray:
        """An 8-bit BGR picture at the detail resolution."""
        height, width = picture.shape[:2]
        if height * width * self.detail**2 > MAX_DETAIL:
            raise InputError(
                f"a {width}x{height} picture is too large for so fine a search, whose limit is "
                f"{MAX_DETAIL / self.detail**2 / 1e6:.0f} million pixels: crop or shrink it"
            )
        return _resize(picture, self.detail)

    def __call__(self, detailed: np.ndarray) -> np.ndarray:
        """X, as channels × height × width in cells, of a picture that `shrink` gave."""
        ratio = self.zoom / self.detail
        planes = list(contrast(intensities(_resize(detailed, ratio), self.colour), self.sigma))
        if self.gradients:
            planes += _orientations(intensities(detailed, colour=False)[0], ratio)
        if self.probability is not None:
            lean = 2 * _resize(self.probability[_colour_bins(detailed)], ratio) - 1
            planes.append(TARGET_COLOUR_SPAN * np.maximum(lean, 0))
            planes.append(BACKGROUND_COLOUR_SPAN * np.maximum(-lean, 0))
        return np.stack(planes)


def plan_channels(
    references: Sequence[np.ndarray], boxes: Sequence[Box], recipe: Recipe, colour: bool
) -> Channels:
    smallest = min(recipe.scales)
    needed = (
        max(recipe.cells / math.sqrt(box.w * box.h), MIN_CELLS / min(box[2:])) for box in boxes
    )
    zoom = min(max(needed) / smallest, 1.0)
    # All templates explain one X, so they share one σ.
    side = float(np.median([min(box[2:]) for box in boxes]) * np.median(recipe.scales))
    # One map of probability cannot tell several targets apart.
    by_colour = recipe.colour_probability and colour and len(boxes) == 1
    return Channels(
        zoom=zoom,
        detail=min(DETAIL * zoom, 1.0),
        sigma=recipe.sigma * side * zoom,
        colour=colour,
        gradients=recipe.gradients,
        probability=_target_probability(references[0], boxes[0]) if by_colour else None,
    )


def has_colour(picture: np.ndarray) -> bool:
    """False for a grey picture that is stored as three equal planes."""
    return bool((picture[:, :, 1:] != picture[:, :, :1]).any())


def _resize(picture: np.ndarray, factor: float) -> np.ndarray:
    """Scale by exactly this factor, so that positions convert by it too."""
    if factor == 1:
        return picture
    least = math.ceil(1 / factor)
    below, beside = (max(least - length, 0) for length in picture.shape[:2])
    if below or beside:
        picture = cv2.copyMakeBorder(picture, 0, below, 0, beside, cv2.BORDER_REFLECT)
    return cv2.resize(picture, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)


def _orientations(lightness: np.ndarray, ratio: float) -> list[np.ndarray]:
    """Gradient strength, shared between the two nearest orientations and pooled into cells."""
    across, down = (cv2.Sobel(lightness, -1, dx, 1 - dx, ksize=1) for dx in (1, 0))
    strength, angle = cv2.cartToPolar(across, down)
    position = angle * np.float32(ORIENTATIONS / np.pi)
    position -= ORIENTATIONS * np.floor(position / ORIENTATIONS)
    planes = []
    for index in range(ORIENTATIONS):
        apart = np.abs(position - index)
        share = np.maximum(1 - np.minimum(apart, ORIENTATIONS - apart), 0)
        planes.append(GRADIENT_GAIN * _resize(strength * share, ratio))
    return planes


def _colour_bins(picture: np.ndarray) -> np.ndarray:
    blue, green, red = (plane.astype(np.uint16) >> 8 - COLOUR_BITS for plane in cv2.split(picture))
    return blue << 2 * COLOUR_BITS | green << COLOUR_BITS | red


def _target_probability(reference: np.ndarray, box: Box) -> np.ndarray | None:
    """None if the box fills most of the reference, which leaves too little background."""

    def counts(margin: float) -> np.ndarray:
        left, top = (max(round(start - margin), 0) for start in box[:2])
        part = reference[top : round(box.y + box.h + margin), left : round(box.x + box.w + margin)]
        return np.bincount(_colour_bins(part).ravel(), minlength=1 << 3 * COLOUR_BITS)

    inside = counts(0)
    outside = counts(SURROUND * math.sqrt(box.w * box.h)) - inside
    if outside.sum() < inside.sum():
        return None
    target, background = (count / count.sum() + UNSEEN for count in (inside, outside))
    return (target / (target + background)).astype(np.float32)
