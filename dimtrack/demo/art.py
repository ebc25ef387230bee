"""The demo's pictures, painted from formulas. Layers are 8-bit BGRA, colour times opacity."""

import cv2
import numpy as np

FISH_SIZE = (128, 76)  # pixels, about twice as large as a fish appears
GROUND_HEIGHT = 64  # pixels of the seabed that stones and sand can reach
_ORANGE, _BELLY, _WHITE, _INK = (15, 105, 245), (50, 165, 255), (245, 243, 240), (28, 22, 24)


def _mix(under: np.ndarray, colour: object, amount: np.ndarray) -> np.ndarray:
    return under + (np.asarray(colour, np.float32) - under) * amount[..., None]


def _edge(inside: np.ndarray, softness: float = 0.02) -> np.ndarray:
    """From 0 where `inside` is negative to 1 where it is positive, without jagged steps."""
    return np.clip(inside / softness + 0.5, 0, 1)


def clownfish(rng: np.random.Generator) -> np.ndarray:
    """A fish facing right. Only the place, width and bend of its three bands are its own."""
    width, height = FISH_SIZE
    y, x = (2 * np.indices((height, width), np.float32) + 1) / width
    x, y = x - 1, y - height / width

    def oval(cx: float, cy: float, rx: float, ry: float, lean: float = 0.0) -> np.ndarray:
        return (1 - np.hypot((x - cx + lean * (y - cy)) / rx, (y - cy) / ry)) * min(rx, ry)

    def paint(colour: np.ndarray, cover: np.ndarray) -> np.ndarray:
        return _mix(layer, np.dstack([colour, np.full_like(x, 255)]), cover)

    layer = np.zeros((height, width, 4), np.float32)
    plain = np.full((height, width, 3), _ORANGE, np.float32)
    fins = [(-0.75, 0, 0.22, 0.28), (0.25, -0.37, 0.27, 0.19), (-0.24, -0.29, 0.22, 0.2, -0.5)]
    fins += [(-0.26, 0.28, 0.17, 0.19, 0.5), (0.26, 0.39, 0.13, 0.18, 0.6)]
    for fin in fins:
        rays = 0.88 + 0.1 * np.sin(40 * np.arctan2(y, x - fin[0] - 0.3))
        colour = _mix(plain * rays[..., None], _INK, _edge(0.04 - oval(*fin)))
        layer = paint(colour, _edge(oval(*fin)))

    body = np.maximum(oval(0.22, 0, 0.75, 0.41), oval(-0.3, 0, 0.42, 0.16))
    colour = _mix(plain, _BELLY, np.clip(y * 2 + 0.2, 0, 1))
    for place, half in ((0.53, 0.07), (0.0, 0.09), (-0.53, 0.045)):
        middle = place + rng.uniform(-0.07, 0.07) + rng.uniform(0.2, 0.9) * y**2
        middle += rng.uniform(-0.25, 0.25) * y + rng.uniform(0, 0.07) * np.exp(-((y / 0.13) ** 2))
        band = half * rng.uniform(0.75, 1.35) - np.abs(x - middle)
        colour = _mix(_mix(colour, _INK, _edge(band + 0.03)), _WHITE, _edge(band))
    roundness = np.sqrt(np.clip(body / 0.25, 0, 1))
    colour *= (0.66 + 0.34 * roundness)[..., None]
    colour = _mix(colour, _WHITE, 0.22 * _edge(oval(0.3, -0.2, 0.45, 0.08), 0.15))
    side_fin = oval(0.24, 0.12, 0.14, 0.1, 0.4)
    colour = _mix(_mix(colour, _INK, 0.8 * _edge(side_fin)), _BELLY, _edge(side_fin - 0.02))
    colour = _mix(colour, _INK, _edge(oval(0.77, -0.08, 0.055, 0.055)))
    colour = _mix(colour, _WHITE, _edge(oval(0.785, -0.1, 0.017, 0.017)))
    return paint(colour, _edge(body)).astype(np.uint8)


def _noise(rng: np.random.Generator, size: tuple[int, int], across: int, down: int) -> np.ndarray:
    """Smooth random values, of about unit spread, with this many features each way."""
    coarse = rng.standard_normal((down, across), dtype=np.float32)
    return cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)


def water(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
    """Open water with shafts of light and distant reefs, as 8-bit BGR."""
    full_size, size = size, (size[0] // 2, size[1] // 2)  # It is out of focus anyway.
    width, height = size
    depth = np.linspace(0, 1, height, dtype=np.float32)[:, None] * np.ones(width, np.float32)
    picture = _mix(np.full((height, width, 3), (200, 150, 35), np.float32), (105, 55, 8), depth)
    shafts = _noise(rng, size, width // 14, 1).clip(0, 2)
    slant = np.array([[1, 0.3, 0], [0, 1, 0]], np.float32)
    shafts = cv2.warpAffine(shafts, slant, size, borderMode=cv2.BORDER_REFLECT)
    picture = _mix(picture, (255, 240, 190), 0.2 * shafts * (1 - depth) ** 2)
    for level, colour in ((0.62, (112, 68, 12)), (0.76, (88, 52, 12))):
        crest = level + 0.07 * _noise(rng, size, 9, 1) + 0.012 * _noise(rng, size, 70, 30)
        picture = _mix(picture, colour, 0.75 * _edge(depth - crest, 0.025))
    return cv2.resize(picture.astype(np.uint8), full_size)


def seabed(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
    """Sand, stones, weed and coral, as a layer."""
    width, height = size
    layer = np.zeros((height, width, 4), np.uint8)

    def stroke(points: np.ndarray, colour: np.ndarray, weight: float) -> None:
        line = [(points * 16).astype(np.int32)]
        cv2.polylines(layer, line, False, (*colour, 255), max(1, round(weight)), cv2.LINE_AA, 4)

    def branch(root: np.ndarray, angle: float, length: float, colour: np.ndarray) -> None:
        tip = root + length * np.array([np.sin(angle), -np.cos(angle)])
        stroke(np.array([root, tip]), colour, length / 5)
        for side in (-1, 1) if length > 7 else ():
            turn, shrink = side * rng.uniform(0.2, 0.6), rng.uniform(0.62, 0.82)
            branch(tip, angle + turn, length * shrink, np.minimum(colour * 1.07, 255))

    along = np.linspace(0, 1, 16)
    for root in np.repeat(rng.uniform(0, width, width // 90), 6):
        tall, lean, phase = rng.uniform(0.35, 0.95) * height, rng.normal(0, 18), rng.uniform(0, 6)
        sway = root + lean * along + 7 * along * np.sin(7 * along + phase)
        blade = np.column_stack([sway + rng.normal(0, 7), height - tall * along])
        green = np.array([85, 135, 30]) * rng.uniform(0.6, 1.15)
        for at in range(len(blade) - 1):
            stroke(blade[at : at + 2], green * (0.75 + 0.4 * along[at]), 6 - 5 * along[at] ** 2)
    corals = np.array([(140, 85, 175), (165, 90, 120), (110, 150, 165)], float)
    for root in rng.uniform(0, width, width // 110):
        branch(
            np.array([root, height - 22]),
            rng.normal(0, 0.2),
            rng.uniform(17, 30),
            rng.choice(corals),
        )

    size, height = (width, GROUND_HEIGHT), GROUND_HEIGHT
    rows = np.arange(height, dtype=np.float32)[:, None]
    bed = layer[-GROUND_HEIGHT:].astype(np.float32)
    for level, rough, colour in ((34, 9, (92, 78, 58)), (19, 1.2, (150, 160, 142))):
        bumps = _noise(rng, size, width // 16, height // 12)
        inside = rows - height + level + 5 * _noise(rng, size, 14, 1) + 0.6 * rough * bumps
        light = 1 + 0.012 * rough * bumps + 0.05 * _noise(rng, size, width // 3, height // 2)
        ground = np.dstack(
            [light[..., None] * np.array(colour, np.float32), np.full_like(light, 255)]
        )
        bed = _mix(bed, ground, _edge(inside, 1.5))
    layer[-GROUND_HEIGHT:] = bed.clip(0, 255)
    return layer
