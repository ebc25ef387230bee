"""Signs pasted on a cluttered wall, at boxes that the tests know."""

from functools import cache

import cv2
import numpy as np

import dimtrack

WIDTH, HEIGHT = 320, 240
TAUGHT = (110, 80, 96, 72)
YELLOW, BLUE = (40, 200, 240), (230, 150, 60)


@cache
def sign(text, paint=YELLOW):
    """Drawn with lines, since fonts differ between OpenCV's versions."""
    strokes = {
        "X": [[(0, 0), (2, 2)], [(0, 2), (2, 0)]],
        "H": [[(0, 0), (0, 2)], [(2, 0), (2, 2)], [(0, 1), (2, 1)]],
        "A": [[(1, 0), (2, 2), (0, 2), (1, 0)]],
        "Z": [[(0, 0), (2, 0), (0, 2), (2, 2)]],
    }
    picture = np.full((180, 240, 3), 30, np.uint8)
    picture[14:-14, 14:-14] = paint
    for left, letter in zip((36, 136), text, strict=True):
        lines = [np.int32(line) * (34, 44) + (left, 46) for line in strokes[letter]]
        cv2.polylines(picture, [np.int32(line) for line in lines], False, (30, 30, 30), 15)
    return picture


@cache
def wall(seed):
    rng = np.random.default_rng(seed)
    picture = cv2.resize(rng.integers(130, 170, (6, 8, 3), np.uint8), (WIDTH, HEIGHT))
    for x, y, w, h in rng.integers((0, 0, 6, 6), (WIDTH, HEIGHT, 50, 50), (14, 4)):
        picture[y : y + h, x : x + w] = rng.integers(70, 190) + rng.integers(-30, 30, 3)
    return picture


def scene(*placed, seed=1):
    """`placed` are pairs of a picture and its box, in whole pixels."""
    frame = wall(seed).copy()
    for picture, (x, y, w, h) in placed:
        frame[y : y + h, x : x + w] = cv2.resize(picture, (w, h), interpolation=cv2.INTER_AREA)
    return frame


@cache
def taught(text="XH", name="dock", width_m=0.4, paint=YELLOW):
    frame = scene((sign(text, paint), TAUGHT), seed=0)
    return dimtrack.teach(frame, TAUGHT, name, width_m=width_m)
