"""DIM over a picture of any size, in as few overlapping tiles as the memory allows."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from dimtrack.dim.contrast import mirror_crop
from dimtrack.dim.device import Device
from dimtrack.dim.shapes import fast_shape
from dimtrack.dim.solver import Settings
from dimtrack.errors import InputError

TILE_BYTES = 1e9  # what the solver may hold, unless the templates are too large for such tiles
MAX_TILE_BYTES = 3e9
PADDING = 1.0  # template sides of mirror image around the picture, as in the paper
OVERLAP = 1.5  # template sides around a tile's core; competition hardly reaches further


class Tile(NamedTuple):
    """Beliefs over a part of the picture, each at the cell that holds its template's middle."""

    Y: np.ndarray  # templates × height × width
    top: int  # where Y starts in the picture
    left: int
    core: tuple[slice, slice]  # the part of Y that this tile answers for


def plan_tiles(
    picture: tuple[int, int], canvas: tuple[int, int], templates: int, channels: int
) -> tuple[list[int], list[int]]:
    """The height and width of the tiles' cores, and of their margins."""
    # The solver holds a spectrum for each channel of each template, and a few planes of each.
    cell_bytes = 4 * (templates + 3) * (channels + 3)
    splits = [1, 1]
    while True:
        core = [math.ceil(length / split) for length, split in zip(picture, splits, strict=True)]
        margin = [
            math.ceil(side * (OVERLAP if split > 1 else PADDING))
            for side, split in zip(canvas, splits, strict=True)
        ]
        needed = cell_bytes * math.prod(fast_shape(*_spans(core, margin)))
        axis = int(core[1] / canvas[1] > core[0] / canvas[0])
        # Smaller cores than this leave nearly all the work in the margins.
        least = 4 if needed <= MAX_TILE_BYTES else 1
        if needed <= TILE_BYTES or core[axis] <= least * canvas[axis]:
            break
        splits[axis] += 1
    if needed > MAX_TILE_BYTES:
        raise InputError(
            f"{templates} templates of {canvas[1]}x{canvas[0]} cells need {needed / 1e9:.1f} GB, "
            f"over the limit of {MAX_TILE_BYTES / 1e9:g} GB: use fewer or smaller ones"
        )
    return core, margin


def solve_tiles(
    device: Device, X: np.ndarray, templates: np.ndarray, kept: int, settings: Settings
) -> Iterator[Tile]:
    """Let all templates compete for X, and give the beliefs in the first `kept` of them."""
    count, channels, h, w = templates.shape
    _, height, width = X.shape
    core, margin = plan_tiles((height, width), (h, w), count, channels)
    span = _spans(core, margin)
    plane = np.zeros((1, channels, *fast_shape(*span)), np.float32)
    uploaded = device.upload(templates[None])
    for y, x in product(range(0, height, core[0]), range(0, width, core[1])):
        plane[0, :, : span[0], : span[1]] = mirror_crop(X, y - margin[0], x - margin[1], *span)
        Y = device.solve(device.upload(plane), uploaded, settings).Y
        # A rim beyond the core lets sums and peaks see across the seam.
        top, left = max(y - h // 2 - 1, 0), max(x - w // 2 - 1, 0)
        bottom, right = min(y + core[0] + h // 2 + 1, height), min(x + core[1] + w // 2 + 1, width)
        row, column = margin[0] - h // 2 + top - y, margin[1] - w // 2 + left - x
        part = Y[0, :kept, row : row + bottom - top, column : column + right - left]
        own = slice(y - top, y - top + core[0]), slice(x - left, x - left + core[1])
        yield Tile(device.download(part), top, left, own)


def _spans(core: list[int], margin: list[int]) -> tuple[int, int]:
    return core[0] + 2 * margin[0], core[1] + 2 * margin[1]
