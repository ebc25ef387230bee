"""Seeded pictures in which the right answer is known."""

import cv2
import numpy as np


def texture(seed, height=90, width=120, grain=6):
    coarse = np.random.default_rng(seed).integers(0, 256, (height // grain, width // grain, 3))
    return cv2.resize(coarse.astype(np.uint8), (width, height), interpolation=cv2.INTER_CUBIC)


def crop(picture, box):
    x, y, w, h = box
    return picture[y : y + h, x : x + w]


def pasted(picture, patch, *corners):
    picture = picture.copy()
    for x, y in corners:
        picture[y : y + patch.shape[0], x : x + patch.shape[1]] = patch
    return picture


BOX = (30, 20, 28, 22)
REFERENCE = texture(0)
PATCH = crop(REFERENCE, BOX)
IMAGE = pasted(texture(1), PATCH, (71, 43))
FOUND = (71, 43, 28, 22)
