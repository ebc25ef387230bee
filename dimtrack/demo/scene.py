"""A school of clownfish that weave past each other while the camera swims alongside."""

import math
import time
from collections.abc import Generator
from dataclasses import dataclass

import cv2
import numpy as np

from dimtrack.boxes import Box, around
from dimtrack.demo import art
from dimtrack.video import Frame, Source

SIZE, FPS, FRAMES, SEED = (640, 360), 30.0, 300, 7
WATER_SPEED, SEABED_SPEED = 1, 3  # pixels a frame; what is nearer passes faster
SEABED_HEIGHT = 170  # pixels
TAIL_POSES = 12  # frames in one beat of the tail
FISH_SCALE = 0.5  # of art.FISH_SIZE
# Where each look-alike keeps station, in pixels from the target's mean place, and how far
# it roams from there. The first ones swim behind the target, and the last two in front.
STATIONS = (
    (-85, -45, 70, 30),
    (80, 40, 80, 35),
    (-20, 62, 110, 22),
    (150, -55, 60, 35),
    (-175, 25, 60, 45),
    (215, 35, 45, 40),
    (-230, -70, 45, 25),
    (30, -72, 120, 20),
    (-95, 75, 60, 15),
)
IN_FRONT = 2


@dataclass(frozen=True)
class _Fish:
    poses: list[np.ndarray]
    path: np.ndarray  # frames × 4: the centre's x and y, the scale, and the tilt in radians

    def box(self, index: int) -> Box:
        x, y, scale, _ = self.path[index]
        return around(x, y, art.FISH_SIZE[0] * scale, art.FISH_SIZE[1] * scale)

    def draw(self, image: np.ndarray, index: int) -> None:
        x, y, scale, tilt = self.path[index]
        width, height = art.FISH_SIZE
        reach = int(0.6 * width * scale)
        left, top = max(int(x) - reach, 0), max(int(y) - reach, 0)
        patch = image[top : max(int(y) + reach, 0), left : max(int(x) + reach, 0)]
        if not patch.size:
            return
        middle = ((width - 1) / 2, (height - 1) / 2)
        move = cv2.getRotationMatrix2D(middle, -np.degrees(tilt), scale)
        move[:, 2] += (x - left - width / 2, y - top - height / 2)
        _lay(patch, cv2.warpAffine(self.poses[index % TAIL_POSES], move, patch.shape[1::-1]))


def _lay(image: np.ndarray, layer: np.ndarray) -> None:
    clear = cv2.cvtColor(255 - cv2.extractChannel(layer, 3), cv2.COLOR_GRAY2BGR)
    behind = cv2.multiply(image, clear, scale=1 / 255)
    image[:] = cv2.add(behind, cv2.cvtColor(layer, cv2.COLOR_BGRA2BGR))


def _poses(sprite: np.ndarray, phase: float) -> list[np.ndarray]:
    """The fish with a wave running down its tail."""
    x, y = np.meshgrid(*(np.arange(side, dtype=np.float32) for side in art.FISH_SIZE))
    behind = np.minimum(x / sprite.shape[1] - 0.5, 0)
    beats = (phase + 2 * math.pi * pose / TAIL_POSES for pose in range(TAIL_POSES))
    bends = (16 * behind**2 * np.sin(beat + 5 * behind) for beat in beats)
    return [cv2.remap(sprite, x, y + bend, cv2.INTER_LINEAR) for bend in bends]


def _swim(rng: np.random.Generator, station: tuple[float, ...], zoom: float) -> _Fish:
    seconds = np.arange(FRAMES) / FPS

    def wave(slowest: float, fastest: float) -> np.ndarray:
        return np.sin(rng.uniform(slowest, fastest) * seconds + rng.uniform(0, 2 * np.pi))

    x = SIZE[0] / 2 + station[0] + station[2] * (wave(0.6, 1.0) + 0.15 * wave(1.8, 2.4))
    y = 0.43 * SIZE[1] + station[1] + station[3] * (wave(0.9, 1.5) + 0.15 * wave(2.2, 3.0))
    scale = FISH_SCALE * (1 + zoom * wave(0.4, 0.7))
    path = np.column_stack([x, y, scale, 0.12 * np.gradient(y)])
    sprite = cv2.GaussianBlur(art.clownfish(rng), (0, 0), 0.7)
    return _Fish(_poses(sprite, rng.uniform(0, 2 * np.pi)), path)


class Reef(Source):
    """The demo's clip, rendered as it is read. `truth` is the target's box in each frame."""

    name, fps = "the demo scene", FPS

    def __init__(self, seed: int = SEED) -> None:
        rng = np.random.default_rng(seed)
        target = _swim(rng, (0, 0, 130, 42), zoom=0.16)
        others = [_swim(rng, station, zoom=0.1) for station in STATIONS]
        self._school = [*others[:-IN_FRONT], target, *others[-IN_FRONT:]]
        self._water = art.water(rng, (SIZE[0] + WATER_SPEED * FRAMES, SIZE[1]))
        self._seabed = art.seabed(rng, (SIZE[0] + SEABED_SPEED * FRAMES, SEABED_HEIGHT))
        self._bubbles = rng.uniform((0, 0, 2), (*SIZE, 4.5), (22, 3))  # x, y and radius
        self.truth = [target.box(index) for index in range(FRAMES)]
        self._begin(self._read())

    @property
    def frame_count(self) -> int:
        return FRAMES

    def _read(self) -> Generator[Frame, None, None]:
        for index in range(FRAMES):
            yield Frame(self._render(index), index, index / FPS, time.time())

    def _render(self, index: int) -> np.ndarray:
        width, height = SIZE
        image = self._water[:, WATER_SPEED * index :][:, :width].copy()
        _lay(image[-SEABED_HEIGHT:], self._seabed[:, SEABED_SPEED * index :][:, :width])
        for x, y, radius in self._bubbles:
            x = (x - SEABED_SPEED * index + 3 * np.sin(index / 6 + y)) % width
            at = int(16 * x), int(16 * ((y - 0.5 * radius * index) % height))
            cv2.circle(image, at, int(16 * radius), (235, 205, 140), 1, cv2.LINE_AA, 4)
        for fish in self._school:
            fish.draw(image, index)
        return image
