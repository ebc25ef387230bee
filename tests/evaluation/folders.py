"""Small labelled sequences on disk."""

import numpy as np

from dimtrack.video import write_image
from tests import clips


def boxes(count):
    return np.array([clips.true_box(index) for index in range(count)], float)


def write_truth(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(",".join(f"{value:g}" for value in row) + "\n" for row in rows))


def write_pictures(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(count):
        write_image(folder / f"{index + 1}.bmp", clips.picture(index))


def write_otb(folder, count=6):
    write_pictures(folder / "img", count)
    write_truth(folder / "groundtruth_rect.txt", boxes(count) + np.array([1, 1, 0, 0]))


def write_vot(folder, count=6):
    write_pictures(folder / "color", count)
    polygons = [(x, y, x + w, y, x + w, y + h, x, y + h) for x, y, w, h in boxes(count)]
    write_truth(folder / "groundtruth.txt", polygons)
