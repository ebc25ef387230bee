"""CVAT for video 1.1: frames from 0, corners in pixels, and outside="1" for absence."""

import math
import re
from itertools import pairwise
from pathlib import Path
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from dimtrack.annotation.keyframes import (
    ABSENT,
    MAX_FILE,
    Keyframes,
    Mark,
    at,
    box_of,
    number,
    whole,
)
from dimtrack.annotation.labelled import Labelled
from dimtrack.boxes import Box, around, centre
from dimtrack.errors import InputError
from dimtrack.text import read_text
from dimtrack.tracking.track import Status

_OTHER_SHAPES = ("polygon", "polyline", "points", "ellipse", "cuboid", "mask", "skeleton")
_HEADER = """<?xml version="1.0" encoding="utf-8"?>
<annotations>
  <version>1.1</version>
  <meta>
    <task>
      <name>{name}</name>
      <size>{frames}</size>
      <mode>interpolation</mode>
      <start_frame>0</start_frame>
      <stop_frame>{last}</stop_frame>
      <labels>
{labels}      </labels>
      <original_size><width>{width}</width><height>{height}</height></original_size>
    </task>
  </meta>
"""


def read(path: Path) -> Keyframes:
    keyframes = Keyframes()
    track: dict[str, str] = {}
    parser = expat.ParserCreate()

    def start(tag: str, attributes: dict[str, str]) -> None:
        with at(f"{path}, line {parser.CurrentLineNumber}"):
            if tag == "track":
                track.update({"id": ""} | attributes)
            elif tag == "box" and not track:
                raise InputError("this box is in no track; export as 'CVAT for video 1.1'")
            elif tag == "box" and _flag(attributes, "keyframe", default=True):
                id, frame = whole(track["id"], "id"), whole(attributes.get("frame"), "frame")
                keyframes.add(id, track.get("label"), frame, _mark(attributes))
            elif tag in _OTHER_SHAPES and track:
                raise InputError(f"track {track['id']} holds a {tag}, and only boxes are tracked")

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{path} declares XML entities, which CVAT files never do")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: track.clear() if tag == "track" else None
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(_content(path), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{path}, line {error.lineno}: not valid XML: {cause}") from None
    for marks in keyframes.marks.values():
        # CVAT shows an object as outside right up to its next keyframe.
        for frame, following in pairwise(sorted(marks)):
            if not marks[frame].box:
                marks[following - 1] = ABSENT
    return keyframes


def _content(path: Path) -> str:
    """The text, read in the code page that it declares if it is not Unicode."""
    try:
        return read_text(path, MAX_FILE).lstrip()
    except InputError as error:
        if not (path.is_file() and path.stat().st_size <= MAX_FILE):
            raise
        data = path.read_bytes()
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
        try:
            return data.decode(declared[1].decode() if declared else "utf-8").lstrip()
        except (LookupError, UnicodeError):
            raise error from None


def _flag(attributes: dict[str, str], name: str, default: bool = False) -> bool:
    value = attributes.get(name, str(default)).strip().lower()
    if value not in ("0", "1", "false", "true"):
        raise InputError(f"{name} must be 0 or 1, not {value!r:.40}")
    return value in ("1", "true")


def _mark(attributes: dict[str, str]) -> Mark:
    if _flag(attributes, "outside"):
        return ABSENT
    x0, y0, x1, y1 = (number(attributes.get(name), name) for name in ("xtl", "ytl", "xbr", "ybr"))
    box = box_of((x0, y0, round(x1 - x0, 6), round(y1 - y0, 6)))
    if turn := math.radians(number(attributes.get("rotation", 0), "rotation")):
        cos, sin = abs(math.cos(turn)), abs(math.sin(turn))
        box = around(*centre(box), box.w * cos + box.h * sin, box.w * sin + box.h * cos)
    return Mark(box, _flag(attributes, "occluded"))


def write(labelled: Labelled, path: Path) -> None:
    video = labelled.video
    labels = (f"        <label><name>{escape(name)}</name></label>\n" for name in labelled.classes)
    header = _HEADER.format(
        name=escape("".join(c for c in video.path.name if c.isprintable())),
        frames=video.frames,
        last=video.frames - 1,
        labels="".join(labels),
        width=video.size[0],
        height=video.size[1],
    )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(header)
        for id, label in labelled.labels.items():
            if next(labelled.boxes(id), None) is None:
                continue  # CVAT fails on an empty track.
            file.write(f'  <track id="{id}" label={quoteattr(label)} source="semi-auto">\n')
            for row, box, last in labelled.boxes(id):
                file.write(_box(row.frame, box, occluded=row.status is Status.OCCLUDED))
                if last and row.frame + 1 < video.frames:
                    file.write(_box(row.frame + 1, box, outside=True))
            file.write("  </track>\n")
        file.write("</annotations>\n")


def _box(frame: int, box: Box, *, outside: bool = False, occluded: bool = False) -> str:
    # Each box is a keyframe, since CVAT's importer drops the others and interpolates instead.
    x, y, w, h = box
    return (
        f'    <box frame="{frame}" keyframe="1" outside="{outside:d}" occluded="{occluded:d}" '
        f'xtl="{x:.2f}" ytl="{y:.2f}" xbr="{x + w:.2f}" ybr="{y + h:.2f}" z_order="0"/>\n'
    )
