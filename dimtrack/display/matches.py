"""One picture of a search: the reference, the image with its matches, and the similarity map."""

from collections.abc import Sequence

import cv2
import numpy as np

from dimtrack.boxes import Box
from dimtrack.display import drawing
from dimtrack.display.explain import DISTRACTOR_COLOUR
from dimtrack.display.overlay import TARGET_COLOURS
from dimtrack.matching.search import Findings

PANEL_SIDES = (480, 960)  # pixels; the least and the most of a panel's longer side
GAP = 8  # pixels
MAX_TAGS = 20  # weaker matches are drawn without their scores


def draw_findings(
    references: Sequence[np.ndarray], boxes: Sequence[Box], image: np.ndarray, findings: Findings
) -> np.ndarray:
    """Of several references, the first is shown."""
    side = int(np.clip(max(image.shape[:2]), *PANEL_SIDES))
    first, zoom = _fitted(references[0], side)
    for picture, box in findings.distractors:
        if picture is references[0]:
            drawing.put_outline(first, drawing.corners_of(box) * zoom, DISTRACTOR_COLOUR, 1)
    for target, (picture, box) in enumerate(zip(references, boxes, strict=True)):
        if picture is references[0]:
            drawing.put_outline(first, drawing.corners_of(box) * zoom, _colour(target), 2)

    searched, zoom = _fitted(image, side)
    for rank, match in reversed(list(enumerate(findings.matches))):
        corners = match.corners * zoom
        drawing.put_outline(searched, corners, _colour(match.target), 2)
        if rank < MAX_TAGS:
            x, y = corners.min(axis=0)
            tag = f"{match.target}: " * (len(boxes) > 1) + f"{match.score:.2f}"
            drawing.put_tag(searched, tag, x, y - drawing.LINE_HEIGHT, _colour(match.target))

    return side_by_side(
        {
            "reference: targets, and distractors in thin pink": first,
            "image: matches and their scores": searched,
            "similarity after explaining away": heat_map(findings.similarity, searched.shape),
        }
    )


def heat_map(similarity: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The map at a picture's size, from black at 0 to pale yellow at its highest value."""
    # Shrinking alone would average a peak of one cell away.
    spread = 2 * int(similarity.shape[0] / shape[0]) + 1
    peaks = cv2.dilate(similarity, np.ones((spread, spread), np.uint8))
    levels = cv2.resize(peaks, (shape[1], shape[0])) / (similarity.max() or 1)
    return cv2.applyColorMap((255 * levels.clip(0, 1)).astype(np.uint8), cv2.COLORMAP_INFERNO)


def side_by_side(panels: dict[str, np.ndarray]) -> np.ndarray:
    """Pictures in a row, each under its caption."""
    top = drawing.LINE_HEIGHT + GAP
    widths = [max(panel.shape[1], drawing.text_width(text)) + GAP for text, panel in panels.items()]
    height = top + max(len(panel) for panel in panels.values()) + GAP
    canvas = np.full((height, GAP + sum(widths), 3), drawing.PAPER, np.uint8)
    x = GAP
    for (caption, panel), width in zip(panels.items(), widths, strict=True):
        drawing.put_text(canvas, caption, x, GAP / 2)
        canvas[top : top + panel.shape[0], x : x + panel.shape[1]] = panel
        x += width
    return canvas


def _fitted(picture: np.ndarray, side: int) -> tuple[np.ndarray, float]:
    zoom = side / max(picture.shape[:2])
    size = max(round(picture.shape[1] * zoom), 1), max(round(picture.shape[0] * zoom), 1)
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA), zoom


def _colour(target: int) -> drawing.Colour:
    return TARGET_COLOURS[target % len(TARGET_COLOURS)]
