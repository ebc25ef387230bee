"""The targets' templates: one for each scale and angle, all centred on a canvas of one size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dimtrack.boxes import Box, centre
from dimtrack.dim.contrast import KERNEL_REACH
from dimtrack.matching.channels import Channels
from dimtrack.matching.patches import Point, Pose, cut

ROUNDING = 1e-6  # cells; keeps a quarter turn from growing the canvas


@dataclass(frozen=True)
class Template:
    values: np.ndarray  # channels × canvas height × canvas width
    offset: Point  # pixels from the canvas's middle to the middle of the user's box


def size_in_cells(box: Box, zoom: float) -> np.ndarray:
    """Width and height."""
    return np.maximum(np.round(np.array(box[2:]) * zoom), 1)


def canvas_shape(boxes: Sequence[Box], poses: Sequence[Pose], zoom: float) -> tuple[int, int]:
    """The height and width, in cells, that hold every box in every pose."""
    extents = [
        pose.scale * np.abs(pose.turn()) @ size_in_cells(box, zoom)
        for box in boxes
        for pose in poses
    ]
    width, height = np.ceil(np.max(extents, axis=0) - ROUNDING)
    return int(height), int(width)


def outline(shape: tuple[int, int], size: np.ndarray, pose: Pose, taper: float) -> np.ndarray:
    """Each cell's weight in a posed rectangle of this width and height, centred on the canvas."""
    rows, columns = np.indices(shape) + 0.5 - np.reshape(shape, (2, 1, 1)) / 2
    along = np.abs(np.stack([columns, rows], axis=-1) @ pose.turn())
    sides = pose.scale * size
    covered = np.clip(sides / 2 + 0.5 - along, 0, 1)
    hann = np.cos(np.pi * np.minimum(along / (sides + 1), 0.5)) ** 2
    return (covered * hann**taper).prod(axis=-1).astype(np.float32)


def cut_template(
    detailed: np.ndarray,
    box: Box,
    pose: Pose,
    shape: tuple[int, int],
    channels: Channels,
    taper: float,
) -> Template:
    """Pixels are posed before they become channels, as gradients turn with the picture."""
    margin = math.ceil(KERNEL_REACH * channels.sigma) + 1
    height, width = shape
    samples = channels.detail / channels.zoom  # a cell
    x, y = centre(box)
    patch, (dx, dy) = cut(
        detailed,
        (x * channels.detail, y * channels.detail),
        ((width + 2 * margin) * samples, (height + 2 * margin) * samples),
        pose,
    )
    values = channels(patch)[:, margin : margin + height, margin : margin + width]
    weights = outline(shape, size_in_cells(box, channels.zoom), pose, taper)
    return Template(values * weights, (dx / channels.detail, dy / channels.detail))
