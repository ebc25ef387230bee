"""dimtrack's own rows, as CSV or JSON Lines: frames and pixels from 0, an empty box for absence."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dimtrack.annotation.keyframes import ABSENT, Keyframes, Mark, at, box_of, clean_label, whole
from dimtrack.annotation.labelled import Labelled, Row
from dimtrack.annotation.table import decimal_marks, plain_number, read_table
from dimtrack.boxes import Box
from dimtrack.errors import InputError, suggest
from dimtrack.tracking.track import Status, Track
from dimtrack.video.records import RecordWriter, track_record, unescape_cell

SIDES = ("x", "y", "w", "h")
STATUSES = (*map(str, Status), "absent")
_SPELLINGS = {
    "frame": ("frameid", "frameindex", "frameno", "framenumber"),
    "id": ("trackid", "track", "objectid"),
    "label": ("class",),
    "x": ("left",),
    "y": ("top",),
    "w": ("width",),
    "h": ("height",),
    "status": (),
}
_COLUMNS = {word: column for column, words in _SPELLINGS.items() for word in (column, *words)}
_EMPTY = ("", "-", "absent", "nan", "na", "n/a", "#n/a", "null", "none")


def read_csv(text: str, path: Path) -> Keyframes:
    rows = list(read_table(text, str(path), _COLUMNS, ("frame", *SIDES)))
    decimal = decimal_marks(" ".join(row.get(side, "") for _, row in rows for side in SIDES))
    for line, row in rows:
        row["label"] = unescape_cell(row.get("label", ""))
        with at(f"{path}, line {line}"):
            row.update({side: plain_number(row[side], decimal) for side in SIDES if side in row})
    return _collect(rows, path)


def read_json_lines(text: str, path: Path) -> Keyframes:
    rows = []
    for line, content in enumerate(text.split("\n"), 1):
        if content.strip():
            try:
                row = json.loads(content)
            except (ValueError, RecursionError):
                row = None
            if not (isinstance(row, dict) and row.keys() >= {"frame", *SIDES}):
                raise InputError(f"{path}, line {line}: not a JSON object with frame, x, y, w, h")
            rows.append((line, row))
    return _collect(rows, path)


def _collect(rows: Iterable[tuple[int, Mapping[str, Any]]], path: Path) -> Keyframes:
    keyframes = Keyframes()
    ids: dict[str, int] = {}  # With no id column, each label is one object.
    numbered = False
    for line, row in rows:
        with at(f"{path}, line {line}"):
            label = clean_label("" if row.get("label") is None else str(row["label"]))
            numbered |= "id" in row
            frame = whole(row.get("frame", ""), "frame")
            id = whole(row.get("id", ""), "id") if numbered else ids.setdefault(label, len(ids))
            keyframes.add(id, label, frame, _mark(row))
    return keyframes


def _mark(row: Mapping[str, Any]) -> Mark:
    status = str(row.get("status") or Status.TRACKING).lower()
    if status not in STATUSES:
        raise InputError(f"unknown status {status!r:.40}; {suggest(status, STATUSES)}")
    values = [row.get(side, "") for side in SIDES]
    if status in (Status.LOST, "absent") or all(str(v).lower() in _EMPTY for v in values):
        return ABSENT
    return Mark(box_of(values), status == Status.OCCLUDED)


def write(labelled: Labelled, path: Path) -> None:
    with RecordWriter(path) as writer:
        for index, time, rows in labelled.frames():
            known = {row.id: row for row in rows}
            writer.write(
                _record(known.get(id) or Row(index, id, None, 0.0, Status.LOST), time, label)
                for id, label in labelled.labels.items()
            )


def _record(row: Row, time: float, label: str) -> dict[str, Any]:
    track = Track(row.id, label, row.box or Box(0, 0, 0, 0), row.confidence, row.status)
    return track_record(row.frame, time, track) | ({} if row.box else dict.fromkeys(SIDES))
