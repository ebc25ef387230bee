"""MOTChallenge ground truth: frames, ids, pixels and classes from 1, and no row for absence."""

import re
from collections.abc import Iterator
from pathlib import Path

from dimtrack.annotation.keyframes import Keyframes, Mark, at, box_of, number, whole
from dimtrack.annotation.labelled import Labelled
from dimtrack.annotation.table import HEADER_SEARCH, decimal_marks, plain_number
from dimtrack.errors import InputError
from dimtrack.text import read_text
from dimtrack.tracking.track import Status


def labels_path(path: Path) -> Path:
    """Where the class names are. CVAT and Datumaro keep labels.txt beside gt.txt."""
    return path.with_name("labels.txt" if path.name == "gt.txt" else f"{path.stem}.labels.txt")


def recognise(text: str, path: Path) -> bool:
    """Whether the first row is all numbers. Six in a .csv may be our own columns, from 0."""
    _, cells = next(_rows(text[:HEADER_SEARCH]), (0, []))
    least = 9 if path.suffix.lower() == ".csv" else 6
    return len(cells) >= least and all(re.fullmatch(r"[-+\d.,eE]+", cell) for cell in cells)


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, content in enumerate(text.split("\n"), 1):
        content = content.replace('"', "").strip().rstrip(",; \t")
        if content and not content.startswith(("#", "sep=", "```")):
            # Beside semicolons or tabs, a comma is a decimal mark.
            separator = next((mark for mark in ";\t," if mark in content), None)
            yield line, [cell.strip() for cell in content.split(separator)]


def read(text: str, path: Path) -> Keyframes:
    names_file = labels_path(path)
    names = read_text(names_file).strip().split("\n") if names_file.is_file() else []
    keyframes = Keyframes()
    decimal = decimal_marks(" ".join(" ".join(cells[2:]) for _, cells in _rows(text)))
    width = 0
    for line, cells in _rows(text):
        with at(f"{path}, line {line} (MOT)"):
            width = width or len(cells)
            if len(cells) != width or width > 10:
                raise InputError(f"{len(cells)} values, where {min(width, 10)} were expected")
            cells[2:] = (plain_number(cell, decimal) for cell in cells[2:])
            _add_row(keyframes, cells, names)
    return keyframes


def _add_row(keyframes: Keyframes, cells: list[str], names: list[str]) -> None:
    if len(cells) > 6 and number(cells[6], "column 7") == 0:
        return  # Ground truth marks a row to ignore in this way.
    frame, id = whole(cells[0], "frame", 1) - 1, whole(cells[1], "id", 1) - 1
    box = box_of(cells[2:6])
    label, occluded = None, False
    # Rows of ten values end in world coordinates, and shorter ones in class and visibility.
    if len(cells) in (8, 9) and number(cells[7], "class") > 0:
        kind = whole(cells[7], "class", 1)
        if names and kind > len(names):
            raise InputError(f"class {kind} is not among the {len(names)} of its labels file")
        label = names[kind - 1] if names else str(kind)
        occluded = len(cells) == 9 and number(cells[8], "visibility") == 0
    keyframes.add(id, label, frame, Mark(box._replace(x=box.x - 1, y=box.y - 1), occluded))


def write(labelled: Labelled, path: Path) -> None:
    classes = labelled.classes
    labels_path(path).write_text("".join(f"{label}\n" for label in classes), "utf-8", newline="\n")
    with path.open("w", newline="\n") as file:
        for row in labelled.rows.by_frame():
            if row.box:
                x, y, w, h = row.box
                kind = classes[labelled.labels[row.id]] + 1
                visible = int(row.status is Status.TRACKING)
                # Column 7 is 1, not the confidence: evaluators ignore true boxes with less.
                file.write(
                    f"{row.frame + 1},{row.id + 1},{x + 1:.2f},{y + 1:.2f},{w:.2f},{h:.2f},"
                    f"1,{kind},{visible}\n"
                )
