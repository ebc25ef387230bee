"""Every target's templates, kept on the device where DIM runs.

A frame sends its windows up, reads two maps a window back, and then says where in those windows to
cut the next templates. The templates themselves never travel.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from dimtrack.dim.device import Device
from dimtrack.dim.solver import Settings
from dimtrack.tracking.channels import CHANNELS

# A target's first two templates are its running mean and its look in the first frame. The rest are
# distractors.
OWN_TEMPLATES = 2

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Batch(NamedTuple):
    """Windows of one shape."""

    X: np.ndarray  # windows × CHANNELS × rows × columns
    owners: list[int]  # for each, the slot of the target whose templates explain it
    settings: Settings


class Bank:
    """Targets hold slots from 0, in the order in which they were added."""

    def __init__(self, device: Device, distractors: int, side: int) -> None:
        """`side` is the most cells that any template has along a side."""
        self._device = device
        shape = 0, OWN_TEMPLATES + distractors, CHANNELS, side, side
        self._templates = device.xp.zeros(shape, np.float32)
        self._tapers = device.xp.zeros((0, side, side), np.float32)
        self._windows: Any = None

    def add(self, taper: np.ndarray) -> None:
        """Open a slot whose templates have the taper's size, and are blank for now."""
        xp = self._device.xp
        padded = np.zeros((1, *self._tapers.shape[1:]), np.float32)
        padded[0, : taper.shape[0], : taper.shape[1]] = taper
        blank = xp.zeros((1, *self._templates.shape[1:]), np.float32)
        self._tapers = xp.concatenate([self._tapers, self._device.upload(padded)])
        self._templates = xp.concatenate([self._templates, blank])

    def remove(self, slot: int) -> None:
        xp = self._device.xp
        self._tapers = xp.concatenate([self._tapers[:slot], self._tapers[slot + 1 :]])
        self._templates = xp.concatenate([self._templates[:slot], self._templates[slot + 1 :]])

    def solve(self, batches: list[Batch], spread: Mapper = map) -> list[np.ndarray]:
        """For each batch, windows × 2 × rows × columns: the target's Y, and its correlation.

        The first batch's windows are kept for `refresh`. `spread` maps a function over CPU cores.
        """
        device, xp = self._device, self._device.xp
        windows = [device.upload(batch.X) for batch in batches]
        self._windows = windows[0]
        shapes = [(len(batch.X), 2, *batch.X.shape[2:]) for batch in batches]
        maps = [xp.empty(shape, np.float32) for shape in shapes]

        def solve_part(job: tuple[int, slice]) -> None:
            index, part = job
            _, owners, settings = batches[index]
            templates = xp.concatenate([self._templates[slot : slot + 1] for slot in owners[part]])
            Y, correlation = device.solve(windows[index][part], templates, settings)
            xp.add(Y[:, 0], Y[:, 1], out=maps[index][part, 0])
            maps[index][part, 1] = correlation

        if device.name == "cpu":  # One window at a time fits the cache; a GPU wants them all.
            jobs = [(i, slice(n, n + 1)) for i, s in enumerate(shapes) for n in range(s[0])]
            list(spread(solve_part, jobs[::-1]))
            return maps
        for index in range(len(batches)):
            solve_part((index, slice(None)))
        flat = device.download(xp.concatenate([each.ravel() for each in maps]))
        pieces = np.split(flat, np.cumsum([each.size for each in maps])[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def blank_cuts(self) -> np.ndarray:
        """Slots × templates × (window, left, top, rate), in which nothing changes yet."""
        return np.zeros((*self._templates.shape[:2], 4), np.float32)

    def keep(self, X: np.ndarray) -> None:
        """Keep these windows for `refresh` without solving them."""
        self._windows = self._device.upload(X)

    def refresh(self, cuts: np.ndarray) -> None:
        """Move each template, by its rate, towards a tapered patch of a kept window."""
        self._device.cut(self._windows, self._device.upload(cuts), self._tapers, self._templates)

    def templates(self, slot: int) -> np.ndarray:
        return self._device.download(self._templates[slot])
