"""Ground-truth files of the OTB and VOT benchmarks: one box or polygon a line."""

import math
import re
from pathlib import Path

import numpy as np

from dimtrack.errors import InputError
from dimtrack.text import MEGABYTE, read_text

MAX_BYTES = 50 * MEGABYTE
MAX_COORDINATE = 1e6  # pixels
NOTES = ("#", "sep=")  # lines that start so hold no box; Excel names its separator
ABSENT = (math.nan,) * 4
_NAME = re.compile(r"groundtruth(_rect)?(\.\d+)?\.txt", re.IGNORECASE)


def truth_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))


def read_truth(path: Path) -> np.ndarray:
    """One x, y, w, h row a frame, counted from 0, with NaN where the target is not in view.

    Boxes in groundtruth_rect*.txt count from 1. A polygon becomes the upright box around it.
    """
    origin = 1 if "_rect" in path.name.lower() else 0
    boxes: list[tuple[float, ...]] = []
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), start=1):
        fields = _split(line)
        if not fields or fields[0].startswith(NOTES) or (not boxes and _is_header(fields)):
            continue
        try:
            boxes.append(_box([float(field) for field in fields], origin))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected x,y,w,h or a polygon's x,y pairs, "
                f"not {line.strip()!r:.60}"
            ) from None
    return np.array(boxes, float).reshape(-1, 4)


def _split(line: str) -> list[str]:
    # Spreadsheets that write decimal commas quote such cells, or part them by semicolons or tabs.
    line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line.replace("\u2212", "-"))
    line = line.replace('"', "").strip().rstrip(",; \t")
    cells = [cell.strip() for cell in re.split(r";|\t+", line)]
    if len(cells) >= 4:
        return [cell.strip(",").replace(",", ".") for cell in cells]
    return re.split(r"\s*,\s*|\s+", line) if line else []


def _is_header(fields: list[str]) -> bool:
    return [field.lower() for field in fields] in (list("xywh"), ["x", "y", "width", "height"])


def _box(values: list[float], origin: int) -> tuple[float, ...]:
    if any(map(math.isnan, values)):
        return ABSENT
    if len(values) < 4 or len(values) % 2 or max(map(abs, values)) > MAX_COORDINATE:
        raise ValueError
    if len(values) == 4:
        x, y, w, h = values[0] - origin, values[1] - origin, *values[2:]
    else:
        x, y = min(values[::2]), min(values[1::2])
        w, h = max(values[::2]) - x, max(values[1::2]) - y
    return (x, y, w, h) if w > 0 and h > 0 else ABSENT
