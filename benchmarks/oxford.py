"""The paper's experiments on the Oxford affine sequences (Mikolajczyk et al., 2005), at half size.

correspondence  25 templates a pair, each placed at its best match: AUC (section 4.2)
single          2 templates a pair, each searched for by itself, with its distractors: AUC
detection       70 templates in 35 images, most of which lack them: best f-score (section 4.3)
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from matchers import METHODS, Matcher, auc, make_parser, prepare

from dimtrack.boxes import Box, around, centre, iou
from dimtrack.dim.peaks import local_maxima
from dimtrack.matching.channels import has_colour
from dimtrack.video import read_image

SIZES = (17, 33, 49)  # pixels
KEYPOINT_SPACING = 24  # pixels, by Manhattan distance
CORRESPONDENCE_TEMPLATES, DETECTION_TEMPLATES = 25, 10  # a sequence
MIN_OVERLAP = 0.5  # IoU of a true detection
PEAKS = 30  # for each template and image; an image holds one instance at most


class Scene(NamedTuple):
    first: np.ndarray
    queries: list[np.ndarray]
    homographies: list[np.ndarray]  # from the first picture to each query


def read_scene(folder: Path) -> Scene:
    first, *queries = (read_image(folder / f"img{number}.png") for number in range(1, 7))
    return Scene(first, queries, [np.loadtxt(folder / f"H1to{n}.txt") for n in range(2, 7)])


def moved(box: Box, homography: np.ndarray) -> Box:
    """A box of the same size about the place where its centre goes."""
    x, y, weight = homography @ (*(np.array(centre(box)) - 0.5), 1)
    return around(x / weight + 0.5, y / weight + 0.5, box.w, box.h)


def choose_boxes(scene: Scene, queries: list[int], size: int, count: int) -> list[Box]:
    """Boxes about the strongest Harris corners that keep apart and stay inside the pictures."""

    def inside(box: Box, picture: np.ndarray) -> bool:
        return 0 <= box.x <= picture.shape[1] - size and 0 <= box.y <= picture.shape[0] - size

    grey = cv2.cvtColor(scene.first, cv2.COLOR_BGR2GRAY)
    boxes: list[Box] = []
    for row, column in zip(*local_maxima(cv2.cornerHarris(grey, 5, 3, 0.04)), strict=True):
        box = around(column + 0.5, row + 0.5, size, size)
        apart = (abs(box.x - other.x) + abs(box.y - other.y) for other in boxes)
        if (
            min(apart, default=size) >= min(KEYPOINT_SPACING, size)
            and inside(box, scene.first)
            and all(inside(moved(box, scene.homographies[q]), scene.queries[q]) for q in queries)
        ):
            boxes.append(box)
            if len(boxes) == count:
                break
    return boxes


def correspondence(scenes: list[Scene], size: int, matcher: Matcher, single: bool = False) -> str:
    overlaps = []
    for scene in scenes:
        for query, image in enumerate(scene.queries):
            boxes = choose_boxes(scene, [query], size, CORRESPONDENCE_TEMPLATES)
            # Each query takes other keypoints, so that ten of a scene's are tried.
            groups = [[box] for box in boxes[2 * query :][:2]] if single else [boxes]
            for group in groups:
                matches = matcher([scene.first] * len(group), group, image, 1)
                truths = [moved(box, scene.homographies[query]) for box in group]
                overlaps += [iou(match.box, truths[match.target]) for match in matches]
                overlaps += [0.0] * (len(group) - len(matches))
    return f"AUC {auc(overlaps):.3f}"


def detection(scenes: list[Scene], size: int, matcher: Matcher) -> str:
    scenes = [scene for scene in scenes if has_colour(scene.first)]
    targets = [
        (scene, box)
        for scene in scenes
        for box in choose_boxes(scene, list(range(len(scene.queries))), size, DETECTION_TEMPLATES)
    ]
    references, boxes = [scene.first for scene, _ in targets], [box for _, box in targets]
    detections, instances = [], 0
    for scene in scenes:
        for image, homography in zip(scene.queries, scene.homographies, strict=True):
            unfound = {
                target: moved(box, homography)
                for target, (owner, box) in enumerate(targets)
                if owner is scene
            }
            instances += len(unfound)
            for match in matcher(references, boxes, image, PEAKS):
                truth = unfound.get(match.target)
                hit = truth is not None and iou(match.box, truth) >= MIN_OVERLAP
                detections.append((match.score, hit))
                if hit:  # A second match of the same instance is a false one.
                    del unfound[match.target]
    scores, hits = np.array(sorted(detections, reverse=True)).T
    # 2 TP + FP + FN is the number of detections plus the number of instances.
    f = 2 * np.cumsum(hits) / (np.arange(1, len(hits) + 1) + instances)
    return f"f-score {f.max():.3f} at threshold {scores[f.argmax()]:.2f}"


def main() -> None:
    experiments = {
        "correspondence": correspondence,
        "single": partial(correspondence, single=True),
        "detection": detection,
    }
    parser = make_parser(__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="of the templates")
    parser.add_argument("--methods", choices=METHODS, nargs="+", default=list(METHODS))
    parser.add_argument("--only", nargs="+", help="names of sequences")
    args = parser.parse_args()
    folder = args.data / "oxford"
    prepare(folder)
    names = args.only or sorted(path.name for path in folder.iterdir() if path.is_dir())
    scenes = [read_scene(folder / name) for name in names]
    for size in args.sizes:
        for name in args.methods:
            matcher = Matcher(METHODS[name])
            result = experiments[args.experiment](scenes, size, matcher)
            counted = f"{matcher.comparisons} comparisons, {matcher.pace}"
            print(f"{size} px  {name:8} {result}  ({counted})", flush=True)


if __name__ == "__main__":
    main()
