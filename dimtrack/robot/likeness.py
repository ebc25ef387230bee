"""A close look at one place: its exact pose, and how like the taught views it is there.

A patch, finer than DIM's cells and with a little context, becomes one unit vector of tone, colour
and edge features. Gauss-Newton steps align it with the nearest taught view. Nothing here learns
from live frames, so the measured size cannot drift.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from dimtrack.robot.pyramid import Pyramid
from dimtrack.tracking.channels import COLOUR_BINS, EDGE, LIGHT, RED, YELLOW, Cells, measure
from dimtrack.tracking.pose import SAMPLES, Grid, Pose, taper

DETAIL = 1.5  # the patch's cells across the landmark, over DIM's
CONTEXT = 1.6  # side of the patch, in sides of the landmark
TAPER_POWER, CORE_POWER = 0.7, 1.5  # of the weights for features; and for colours and texture
EXPOSURES = (0.67, 0.82, 1.0, 1.22, 1.5)  # at which taught colours are kept, as light changes
LIGHT_WEIGHT, HUE_WEIGHT = 0.2, 0.5  # beside the 1 of edges and of colour probability
TONE_FLOOR = 2.0  # lightness units: weaker contrast is not amplified
TEXTURE_FLOOR = 0.5  # lightness units
PARTS, PART_REACH = (-0.25, 0, 0.25), 0.13  # centres along each axis, and σ, in sides
PLAIN = 0.3  # share of the parts' mean energy that each is given, so that a blank one agrees
STEPS = 4
# The changes of x, y (in sides), log size, log aspect and angle that slopes are measured over.
PROBES = np.array([0.05, 0.05, 0.1, 0.1, 0.1])
MAX_STEP, SETTLED = 1.5, 0.15  # in probes
DAMPING = 0.1
LEAST_GAIN = 0.4  # a faint match moves as far as one of this likeness would
HOPELESS = 0.2  # a likeness under this is not aligned any further
MAX_STRETCH, MAX_ANGLE = 1.6, 0.6  # of the aspect ratio beside the taught one; radians

Shot = tuple[Pyramid, Pose]


class Fit(NamedTuple):
    pose: Pose
    likeness: float  # correlation with the nearest taught view, -1 to 1
    rival: float  # the same with the nearest rival
    weakest: float  # the likeness of the part that matches worst, where a look-alike differs
    # What a correlation cannot see.
    palette: float  # overlap of its colour histogram with a taught one, 0 to 1
    texture: float  # log of its edge strength over that view's, without sign


class _Patch(NamedTuple):
    vector: np.ndarray  # of length 1
    cells: Cells


class Likeness:
    def __init__(
        self,
        views: Sequence[Shot],
        rivals: Sequence[Shot],
        span: tuple[int, int],
        probability: np.ndarray,
    ) -> None:
        rows, columns = (round(n * DETAIL * CONTEXT) for n in span)
        self._shape = rows, columns
        self._span, self._probability = (rows / CONTEXT, columns / CONTEXT), probability
        self._aspects = [pose.w / pose.h for _, pose in views]
        # What lay beyond the taught picture is unknown, and does not count.
        first, grid = views[0][0], Grid(views[0][1], self._span, self._shape)
        known = [
            first.holds(grid.to_frame(complex(x + 0.5, y + 0.5)))
            for y, x in np.ndindex(rows, columns)
        ]
        weights = taper(rows, columns, TAPER_POWER).ravel() * known
        self._weights = weights / weights.sum()
        self._roots = np.sqrt(self._weights)
        core = taper(rows, columns, CORE_POWER) * np.reshape(known, self._shape)
        self._core = core.ravel() / core.sum()
        self._core_pixels = (
            np.kron(core, np.ones((SAMPLES, SAMPLES))).ravel() / core.sum() / SAMPLES**2
        )
        down, across = _bells(rows), _bells(columns)
        self._parts = np.einsum("ay,bx->abyx", down, across).reshape(-1, rows * columns)

        described = [self._describe(*shot) for shot in (*views, *rivals)]
        self._vectors = np.stack([patch.vector for patch in described])
        self._count = len(views)
        self._textures = [self._texture(patch.cells) for patch in described]
        taught = (frame.sample(Grid(pose, self._span, self._shape)) for frame, pose in views)
        self._palettes = np.stack(
            [self._palette(measure(lit, probability)) for one in taught for lit in relit(one)]
        )
        self._solvers = [self._solver(*shot) for shot in views]

    def rivals(self) -> list[tuple[float, float]]:
        """How like the landmark each of its rivals is: as a whole, and in its weakest part."""
        views = self._vectors[: self._count]
        pairs = [(v, views[(views @ v).argmax()]) for v in self._vectors[self._count :]]
        return [(float(rival @ view), self._weakest(rival, view)) for rival, view in pairs]

    def fit(self, frame: Pyramid, pose: Pose) -> Fit:
        """The best alignment within about a sixth of the pose's size."""
        likeness = -math.inf
        for _ in range(STEPS):
            vector, cells = self._describe(frame, pose)
            scores = self._vectors @ vector
            if scores[: self._count].max() <= likeness:
                break
            view = int(scores[: self._count].argmax())
            likeness, best = float(scores[view]), (pose, vector, cells, scores)
            step = self._solvers[view] @ vector / -max(likeness, LEAST_GAIN)
            if likeness < HOPELESS or abs(step).max() < SETTLED:
                break
            pose = _moved(pose, step.clip(-MAX_STEP, MAX_STEP) * PROBES)
            pose = _bounded(pose, self._aspects[view])
        pose, vector, cells, scores = best
        return Fit(
            pose,
            likeness,
            float(scores[self._count :].max(initial=0)),
            self._weakest(vector, self._vectors[view]),
            float((self._palettes @ self._palette(cells)).max()),
            abs(self._texture(cells) - self._textures[view]),
        )

    def _weakest(self, a: np.ndarray, b: np.ndarray) -> float:
        a, b = a.reshape(EDGE, -1), b.reshape(EDGE, -1)
        errors = (self._parts @ np.square(a - b).sum(axis=0)).tolist()
        energies = (self._parts @ (a * a + b * b).sum(axis=0)).tolist()
        floor = PLAIN * sum(energies) / len(energies) + 1e-9
        return 1 - max(e / (energy + floor) for e, energy in zip(errors, energies, strict=True))

    def _palette(self, cells: Cells) -> np.ndarray:
        """The roots of the colour histogram, whose dot product is Bhattacharyya's overlap."""
        shares = np.bincount(cells.bins.ravel(), self._core_pixels, COLOUR_BINS)
        return np.sqrt(shares, dtype=np.float32)

    def _texture(self, cells: Cells) -> float:
        return math.log(cells.measures[EDGE].ravel() @ self._core + TEXTURE_FLOOR)

    def _describe(self, frame: Pyramid, pose: Pose) -> _Patch:
        cells = measure(frame.sample(Grid(pose, self._span, self._shape)), self._probability)
        features = cells.measures[:EDGE].reshape(EDGE, -1)
        features -= (features @ self._weights)[:, None]
        features *= self._roots
        light, hues, vector = features[LIGHT], features[RED : YELLOW + 1].ravel(), features.ravel()
        light *= LIGHT_WEIGHT / (math.sqrt(light @ light) + TONE_FLOOR)
        hues *= HUE_WEIGHT / (math.sqrt(hues @ hues) + TONE_FLOOR)
        return _Patch(vector / (math.sqrt(vector @ vector) + 1e-6), cells)

    def _solver(self, frame: Pyramid, pose: Pose) -> np.ndarray:
        """The matrix that takes a patch's vector to how far off its pose is, in probes."""
        slopes = np.stack(
            [
                self._describe(frame, _moved(pose, change)).vector
                - self._describe(frame, _moved(pose, -change)).vector
                for change in np.diag(PROBES)
            ]
        )
        # A patch that is the view itself must not move at all.
        own = self._describe(frame, pose).vector
        slopes = (slopes - np.outer(slopes @ own, own)) / 2
        normal = slopes @ slopes.T
        normal += np.eye(len(PROBES)) * (DAMPING * normal.trace() / len(PROBES) + 1e-6)
        return np.linalg.solve(normal, slopes).astype(np.float32)


def relit(pixels: np.ndarray) -> list[np.ndarray]:
    return [cv2.convertScaleAbs(pixels, alpha=exposure) for exposure in EXPOSURES]


def _bells(cells: int) -> np.ndarray:
    """Parts × cells: each part's weights along one axis of the patch."""
    places = ((np.arange(cells) + 0.5) / cells - 0.5) * CONTEXT
    return np.exp(-((np.subtract.outer(PARTS, places) / PART_REACH) ** 2) / 2, dtype=np.float32)


def _moved(pose: Pose, change: np.ndarray) -> Pose:
    x, y, grow, stretch, turn = change.tolist()
    return Pose(
        pose.centre + pose.turn * complex(x * pose.w, y * pose.h),
        pose.w * math.exp(grow + stretch),
        pose.h * math.exp(grow - stretch),
        pose.angle + turn,
    )


def _bounded(pose: Pose, aspect: float) -> Pose:
    root = math.sqrt(min(max(pose.w / pose.h, aspect / MAX_STRETCH), aspect * MAX_STRETCH))
    angle = min(max(pose.angle, -MAX_ANGLE), MAX_ANGLE)
    return Pose(pose.centre, pose.size * root, pose.size / root, angle)
